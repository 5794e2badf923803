package csvio

import (
	"fmt"
	"slices"
)

// maxIndexedBytes keeps a very long row from needing an index several times its size.
const maxIndexedBytes = 2 * maxBlockBytes

// shape is what the first rows settle for all.
type shape struct {
	width  int
	spaced bool // spaces after a separator are dropped
}

// table cuts text into rows of one width, some at a time. Plain rows are read
// from an index of the text, and the tokenizer takes every other.
type table struct {
	tokenizer
	shape
	stops  []uint32
	stop   int     // the first of stops that may lie ahead
	rows   []place // with width cells each
	faults []row
}

func (t *table) load(text []byte, separator byte, s shape) {
	t.reset(text, separator)
	t.shape, t.stops, t.stop = s, t.stops[:0], 0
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
	if t.spaced {
		t.dropSpaces()
	}
}

func (t *table) dropSpaces() {
	for i, cell := range t.cells {
		if i%t.width == 0 || !t.isBare(cell) {
			continue
		}
		if cell.start = uint32(skipSpaces(t.text[:cell.end], int(cell.start))); cell.start == cell.end {
			cell = span{}
		}
		t.cells[i] = cell
	}
}

func (t *table) takePlainRows(limit int) {
	for t.stop < len(t.stops) && int(t.stops[t.stop]) < t.at {
		t.stop++
	}
	text, stops, cells, rows := t.text, t.stops[t.stop:], t.cells, t.rows
	start, line := uint32(t.at), t.lines
	for ; len(rows) < limit; line++ {
		first := len(cells)
		if cap(cells)-first < t.width {
			cells = slices.Grow(cells, max(t.width, first))
		}
		used := plainCells(cells[first:first+t.width], text, stops, start, t.separator)
		if used == 0 {
			break
		}
		end := stops[used-1]
		if t.isBlank(text[start:end]) {
			break
		}
		cells, rows = cells[:first+t.width], append(rows, place{start, end, line})
		if start = end + 1; text[end] == '\r' && int(start) < len(text) && text[start] == '\n' {
			start, used = start+1, used+1
		}
		stops = stops[used:]
	}
	t.stop, t.cells, t.rows, t.at, t.lines = len(t.stops)-len(stops), cells, rows, int(start), line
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
