package csvio

// findStops is findStopsGo for whole groups of text. It needs only SSE2, which every amd64 has.
//
//go:noescape
func findStops(dst []uint32, text []byte, base uint32, separator byte) int
