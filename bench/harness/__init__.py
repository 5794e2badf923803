"""Runs nearjoin and its peers on the same generated files. docs/benchmarks.md has the method."""
