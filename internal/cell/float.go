package cell

import (
	"math"
	"strconv"
)

// AppendFloat appends the shortest text that reads back as the value. It has an
// exponent only below 1e-6 and from 1e21 up, and a whole number has no point.
func AppendFloat(dst []byte, value float64) []byte {
	// A decimal of at most 15 digits that rounds to the value is its shortest
	// form, and most values that were once typed have at most seven places.
	if size := math.Abs(value); size >= 1e-6 && size < 1e8 {
		if scaled := int64(float64(size*1e7) + 0.5); float64(scaled)/1e7 == size {
			return appendSevenPlaces(dst, value < 0, uint64(scaled))
		}
	}
	return appendShortest(dst, value, 64)
}

func appendSevenPlaces(dst []byte, negative bool, scaled uint64) []byte {
	var text [17]byte
	const point = len(text) - 8
	whole, fraction := uint32(scaled/1e7), uint32(scaled%1e7)
	end := point
	if fraction != 0 {
		text[point] = '.'
		for i := len(text) - 1; i > point; i-- {
			text[i] = byte('0' + fraction%10)
			fraction /= 10
		}
		for end = len(text); text[end-1] == '0'; {
			end--
		}
	}
	start := point - 1
	for ; whole >= 10; start-- {
		text[start] = byte('0' + whole%10)
		whole /= 10
	}
	text[start] = byte('0' + whole)
	if negative {
		dst = append(dst, '-')
	}
	return append(dst, text[start:end]...)
}

func appendShortest(dst []byte, value float64, bitSize int) []byte {
	if math.IsInf(value, 1) {
		return append(dst, "Inf"...)
	}
	if size := math.Abs(value); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(dst, value, 'e', -1, bitSize)
	}
	return strconv.AppendFloat(dst, value, 'f', -1, bitSize)
}
