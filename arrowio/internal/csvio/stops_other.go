//go:build !amd64

package csvio

func findStops(dst []uint32, text []byte, base uint32, separator byte) int {
	return findStopsGo(dst, text, base, separator)
}
