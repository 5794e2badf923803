// Package plan turns what a user asks for into a flow graph, runs it, and
// reports on the run.
//
// A command line ([Call]) and a graph file ([Load]) both become a [Description]:
// named sources, stages and sinks with their options as text. [Build] makes the
// graph from that. Each command and option is described once, and flags, help,
// the keys of graph files and docs/reference.md are made from it.
package plan
