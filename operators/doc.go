// Package operators holds the stages of a graph, one to a file: its options,
// its schema, and the wiring of an algorithm to batches. It imports flow and
// spill, and nothing that reads or writes.
//
// Options carry the names and spellings of the pipeline command's flags, and
// their zero values are the command's defaults. A stage serves one graph, and
// reports a mistake in its options, as a *flow.OptionError, before any row flows.
package operators
