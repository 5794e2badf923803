package csvio

import (
	"bytes"
	"strconv"

	"github.com/nearjoin/nearjoin/internal/cell"
)

// longestFloat is more than the longest text of cell.AppendFloat.
const longestFloat = 32

// parseInt reads an integer that prints back as the same text, which is not empty.
func parseInt(text []byte) (int64, bool) {
	digits := text
	if text[0] == '-' {
		digits = text[1:]
	}
	if len(digits) == 0 || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var value int64
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		value = value*10 + int64(c-'0')
	}
	if len(digits) > 18 {
		value, err := strconv.ParseInt(string(text), 10, 64)
		return value, err == nil
	}
	if text[0] == '-' {
		value = -value
	}
	return value, true
}

// parseNumber reads any decimal, forgiving spaces around it and a decimal comma.
func parseNumber(text []byte) (float64, bool) {
	if value, ok := cell.ParseFloat(text); ok {
		return value, true
	}
	var buffer [longestFloat]byte
	return cell.ParseFloat(withPoint(buffer[:0], bytes.TrimSpace(text)))
}

func isNumber(text []byte) bool {
	_, ok := parseNumber(text)
	return ok
}

// withPoint appends text with its first comma as a point.
func withPoint(dst, text []byte) []byte {
	dst = append(dst, text...)
	if comma := bytes.IndexByte(dst, ','); comma >= 0 {
		dst[comma] = '.'
	}
	return dst
}

// isPlainDecimal reports whether text is digits, perhaps after a minus and
// around a point, and too short to overflow. It gives the point's place, or -1.
func isPlainDecimal(text []byte) (point int, ok bool) {
	first := 0
	if text[0] == '-' {
		first = 1
	}
	point = -1
	for i := first; i < len(text); i++ {
		if text[i]-'0' > 9 {
			if text[i] != '.' || point >= 0 || i == first {
				return 0, false
			}
			point = i
		}
	}
	return point, first < len(text) && len(text) <= longestFloat
}

// printsBackAsFloat reports whether a float64 keeps text, which is not empty, to the letter.
func printsBackAsFloat(text []byte) bool {
	// Up to 15 digits always survive, so only needless zeros can differ.
	if point, ok := isPlainDecimal(text); ok && len(text) <= 15 {
		if first := bytes.TrimPrefix(text, []byte{'-'})[0]; first != '0' {
			return point < 0 || text[len(text)-1] > '0'
		}
	}
	var buffer [longestFloat]byte
	value, ok := cell.ParseFloat(text)
	return ok && bytes.Equal(cell.AppendFloat(buffer[:0], value), text)
}

// mayGroupThousands reports whether the comma of a number could be that of "1,234".
func mayGroupThousands(text []byte) bool {
	whole, fraction, _ := bytes.Cut(bytes.TrimLeft(bytes.TrimSpace(text), "+-"), []byte{','})
	return len(fraction) == 3 && len(whole) >= 1 && len(whole) <= 3 && whole[0] != '0'
}
