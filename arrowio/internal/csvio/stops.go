package csvio

import "slices"

const stopGroup = 64

// appendStops appends the place of every separator, quote and line end in text.
func appendStops(stops []uint32, text []byte, separator byte) []uint32 {
	const window = 64 * stopGroup
	at := 0
	for len(text)-at >= stopGroup {
		size := min(len(text)-at, window) &^ (stopGroup - 1)
		stops = slices.Grow(stops, size)
		found := findStops(stops[len(stops):cap(stops)], text[at:at+size], uint32(at), separator)
		stops, at = stops[:len(stops)+found], at+size
	}
	stops = slices.Grow(stops, stopGroup)
	return stops[:len(stops)+findStopsGo(stops[len(stops):cap(stops)], text[at:], uint32(at), separator)]
}

// findStopsGo stores the places, counted from base, and returns how many there
// are. dst must be as long as text.
func findStopsGo(dst []uint32, text []byte, base uint32, separator byte) int {
	var isStop [256]uint8
	isStop[separator], isStop['"'], isStop['\n'], isStop['\r'] = 1, 1, 1, 1
	found := 0
	for i, c := range text {
		dst[found] = base + uint32(i)
		found += int(isStop[c])
	}
	return found
}
