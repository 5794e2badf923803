// Package sinks takes rows out of a graph: to files, to an io.Writer, and to a
// program's own code. It imports arrowio and flow.
package sinks
