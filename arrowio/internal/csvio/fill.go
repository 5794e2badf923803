package csvio

import (
	"bytes"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow/bitutil"

	"github.com/nearjoin/nearjoin/internal/arrowbuf"
	"github.com/nearjoin/nearjoin/internal/cell"
)

// The functions that fill a typed column report whether every value still has
// the type that Open found. They scan on past a cell's end, which lets a number
// be read in whole words, and then check that the number ended with the cell.

func fillInts(parts *arrowbuf.Parts, source column) bool {
	numbers := arrowbuf.Add[int64](parts, parts.Rows)
	for row := range numbers {
		at := source.cell(row)
		value, n := cell.ScanInt(source.data[at.start:])
		if at.start == at.end {
			value = 0
			parts.SetNull(row)
		} else if n != int(at.end-at.start) {
			var err error
			if value, err = strconv.ParseInt(string(source.value(row)), 10, 64); err != nil {
				return false
			}
		}
		numbers[row] = value
	}
	return true
}

func fillFloats(parts *arrowbuf.Parts, source column) bool {
	numbers := arrowbuf.Add[float64](parts, parts.Rows)
	for row := range numbers {
		at := source.cell(row)
		value, n := cell.ScanFloat(source.data[at.start:])
		if n == 0 || n != int(at.end-at.start) {
			text, ok := bytes.TrimSpace(source.value(row)), false
			if len(text) == 0 {
				value = 0
				parts.SetNull(row)
			} else if value, ok = parseNumber(text); !ok {
				return false
			}
		}
		numbers[row] = value
	}
	return true
}

func fillBools(parts *arrowbuf.Parts, source column) bool {
	bits := parts.AddBits()
	for row := range parts.Rows {
		switch string(source.value(row)) {
		case "true":
			bitutil.SetBit(bits, row)
		case "false":
		case "":
			parts.SetNull(row)
		default:
			return false
		}
	}
	return true
}

func fillStrings(parts *arrowbuf.Parts, source column) {
	offsets := arrowbuf.Add[int32](parts, parts.Rows+1)
	offsets[0] = 0
	size := int32(0)
	for row := range offsets[1:] {
		at := source.cell(row)
		if at.end == 0 {
			parts.SetNull(row)
		}
		size += int32(at.end - at.start)
		offsets[row+1] = size
	}
	text := arrowbuf.Add[byte](parts, int(size))
	for row, offset := range offsets[:parts.Rows] {
		// A fixed copy needs no call; the next value overwrites the excess.
		const short = 16
		at := source.cell(row)
		from, to := source.data[at.start:], text[offset:]
		if at.end-at.start <= short && len(from) >= short && len(to) >= short {
			word := [short]byte(from)
			*(*[short]byte)(to) = word
		} else {
			copy(to, from[:at.end-at.start])
		}
	}
}

func fillWKB(parts *arrowbuf.Parts, b *block) {
	offsets := arrowbuf.Add[int32](parts, parts.Rows+1)
	offsets[0] = 0
	for row, end := range b.wkbEnds {
		if offsets[row+1] = end; end == offsets[row] {
			parts.SetNull(row)
		}
	}
	copy(arrowbuf.Add[byte](parts, len(b.wkb)), b.wkb)
}
