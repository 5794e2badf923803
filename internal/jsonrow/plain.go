package jsonrow

import (
	"slices"

	"github.com/nearjoin/nearjoin/internal/arrowbuf"
	"github.com/nearjoin/nearjoin/internal/cell"
	"github.com/nearjoin/nearjoin/internal/jsonscan"
)

// maxUnread bounds the text that a column of numbers holds.
const maxUnread = 256

// setPlain is set for a value that has been scanned.
func (b *builder) setPlain(text []byte, value jsonscan.Plain, row int) error {
	if row != len(b.valid) {
		b.resize(row)
	}
	switch {
	case value.Kind == jsonscan.PlainNull:
	case b.kind <= kindMixed:
		b.addBytes(text[value.Start:], int(value.End-value.Start))
		b.endBytes()
	case value.Kind == jsonscan.PlainInteger && b.kind == kindInt,
		(value.Kind == jsonscan.PlainFraction || value.Kind == jsonscan.PlainInteger) && b.kind == kindFloat:
		start := uint32(len(b.data))
		b.addBytes(text[value.Start:], int(value.End-value.Start))
		b.valid = append(b.valid, 1)
		if b.unread = append(b.unread, cell.Span{Start: start, End: uint32(len(b.data))}); len(b.unread) == maxUnread {
			b.readNumbers()
		}
	case b.kind == kindBool && value.Kind == jsonscan.PlainBool:
		b.addBool(text[value.Start] == 't')
	default:
		if value.Kind == jsonscan.PlainString {
			value.Start, value.End = value.Start-1, value.End+1
		}
		var s jsonscan.Scanner
		s.Reset(text[value.Start:value.End])
		return b.set(&s, row)
	}
	return nil
}

// addBytes appends the start of text. A short value needs neither a call nor,
// as it would with append, a write barrier.
func (b *builder) addBytes(text []byte, size int) {
	const short = 32
	if at := len(b.data); size <= short && cap(text) >= short && cap(b.data)-at >= short {
		piece := [short]byte(text[:short])
		*(*[short]byte)(b.data[at : at+short]) = piece
		b.data = b.data[:at+size]
	} else {
		b.data = append(b.data, text[:size]...)
	}
}

// readNumbers moves the unread numbers to the others.
func (b *builder) readNumbers() {
	if len(b.unread) == 0 {
		return
	}
	column, first := cell.Column{Text: b.data, Spans: b.unread, Stride: 1, Rows: len(b.unread)}, len(b.numbers)
	b.numbers = slices.Grow(b.numbers, column.Rows)[:first+column.Rows]
	if ints := b.numbers[first:]; b.kind == kindInt {
		b.left = column.Ints(ints, b.left)
		for _, row := range b.left {
			ints[row], _ = cell.ScanInt(column.Value(int(row)))
		}
	} else {
		floats := arrowbuf.Cast[float64](ints)
		b.left = column.Floats(floats, b.left)
		for _, row := range b.left {
			floats[row], _ = cell.ScanFloat(column.Value(int(row)))
		}
	}
	b.data, b.unread = b.data[:0], b.unread[:0]
}
