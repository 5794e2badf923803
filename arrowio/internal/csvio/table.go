package csvio

import (
	"fmt"
	"slices"
)

// maxIndexedBytes keeps a very long row from needing an index several times its size.
const maxIndexedBytes = 2 * maxBlockBytes

// table cuts text into rows of one width, some at a time. Plain rows are read
// from an index of the text, and the tokenizer takes every other.
type table struct {
	tokenizer
	width  int
	stops  []uint32
	stop   int     // the first of stops that may lie ahead
	rows   []place // with width cells each
	faults []row
}

func (t *table) load(text []byte, separator byte, width int) {
	t.reset(text, separator)
	t.width, t.stops, t.stop = width, t.stops[:0], 0
}

// take replaces the rows with up to limit new ones, and the faults with those among them.
func (t *table) take(limit int) {
	if t.at == 0 && len(t.text) <= maxIndexedBytes {
		t.stops = appendStops(t.stops[:0], t.text, t.separator)
	}
	t.cells, t.rows, t.faults = t.cells[:0], t.rows[:0], t.faults[:0]
	for t.takePlainRows(limit); len(t.rows) < limit && !t.done(); t.takePlainRows(limit) {
		t.takeAnyRow()
	}
}

func (t *table) takePlainRows(limit int) {
	for t.stop < len(t.stops) && int(t.stops[t.stop]) < t.at {
		t.stop++
	}
	text, stops, width := t.text, t.stops, t.width
	for len(t.rows) < limit {
		first := len(t.cells)
		if cap(t.cells)-first < width {
			t.cells = slices.Grow(t.cells, max(width, first))
		}
		used := plainCells(t.cells[first:first+width], text, stops[t.stop:], uint32(t.at), t.separator)
		if used == 0 {
			return
		}
		end := stops[t.stop+used-1]
		if t.isBlank(text[t.at:end]) {
			return
		}
		t.cells, t.rows = t.cells[:first+width], append(t.rows, place{uint32(t.at), end, t.lines})
		t.endLine(int(end))
		t.stop += used + t.at - int(end) - 1 // CRLF is two stops
	}
}

// plainCells fills cells from the row at start and returns how many stops that
// took. It gives 0 unless the row has a line end and just so many cells, with
// quotes only around whole cells that hold no quote or line end.
func plainCells(cells []span, text []byte, stops []uint32, start uint32, separator byte) int {
	used, c := 0, separator
	for i := range cells {
		if c != separator || used >= len(stops) {
			return 0
		}
		end := stops[used]
		used++
		switch c = text[end]; {
		case c == '"':
			for used < len(stops) && text[stops[used]] == separator {
				used++
			}
			if end != start || used+1 >= len(stops) || text[stops[used]] != '"' || stops[used+1] != stops[used]+1 {
				return 0
			}
			cells[i] = span{start + 1, stops[used]}
			end = stops[used+1]
			c, used = text[end], used+2
		case end == start:
			cells[i] = span{}
		default:
			cells[i] = span{start, end}
		}
		start = end + 1
	}
	if !isLineEnd(c) {
		return 0
	}
	return used
}

// takeAnyRow forgives extra cells that are empty.
func (t *table) takeAnyRow() {
	first := len(t.cells)
	var r row
	if !t.next(&r) {
		return
	}
	switch cells := t.cells[first:]; {
	case r.fault != nil:
	case len(cells) < t.width:
		r.fault = fmt.Errorf("the row has %s, but the header has %d", cellCount(len(cells)), t.width)
	case t.usedWidth(cells[t.width:]) > 0:
		r.fault = fmt.Errorf("the row has %s, but the header has %d; a value that holds the separator %q needs quotes",
			cellCount(t.usedWidth(cells)), t.width, t.separator)
	}
	if r.fault != nil {
		t.cells, t.faults = t.cells[:first], append(t.faults, r)
		return
	}
	t.cells, t.rows = t.cells[:first+t.width], append(t.rows, r.place)
}

func cellCount(n int) string {
	if n == 1 {
		return "1 cell"
	}
	return fmt.Sprintf("%d cells", n)
}

// column is one cell of each row.
type column struct {
	data   []byte
	cells  []span
	stride int
}

func (t *table) column(i int) column { return column{t.data, t.cells[i:], t.width} }

func (c *column) cell(row int) span { return c.cells[row*c.stride] }

func (c *column) value(row int) []byte {
	cell := c.cell(row)
	return c.data[cell.start:cell.end]
}
