// Package sources brings rows into a graph: from files and pipes, from an
// io.Reader, and from a program's own Arrow records. It imports arrowio and flow.
package sources
