// Package flow runs graphs of sources, stages and sinks that pass Arrow record
// batches over bounded queues, under one memory budget. It knows no geometry,
// and of this module's public packages imports spill alone.
//
// Building a graph starts nothing. [Graph.Run] takes every node through these
// steps, and leaves no goroutine, file or buffer behind:
//
//	Open    sources at once, then stages and sinks in order; schemas go forward
//	Prune   the columns that somebody reads go backward (see [Pruner])
//	Run     each node in a goroutine of its own
//	Commit  only if no node failed (see [Committer])
//	Close   every opened node that is an io.Closer, whatever happened
//
// A failure cancels the context of every node; it never looks like the end of
// input. A node that returns early without an error, as a limit does, cancels
// the nodes that feed only it.
package flow
