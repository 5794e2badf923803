// Package plan turns what a user asks for into a flow graph, runs it, and
// reports on the run. It holds the one description of each command and option,
// from which flags and help are made.
package plan
