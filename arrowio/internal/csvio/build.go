package csvio

import (
	"bytes"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/arrowbuf"
)

// batch is some rows of a block. Its lines count from 0 at the block's start.
type batch struct {
	record    arrow.Record // nil if there are no rows
	rows      int
	firstLine int64
	lines     []int64 // nil while they run on from firstLine
	bad       []badRow
	err       error
}

type badRow struct {
	flow.RowError
	line      int64
	rowsAhead int
}

func (b *batch) add(line int64) {
	if b.rows == 0 {
		b.firstLine = line
	}
	if b.lines == nil && line != b.firstLine+int64(b.rows) {
		for i := range b.rows {
			b.lines = append(b.lines, b.firstLine+int64(i))
		}
	}
	if b.lines != nil {
		b.lines = append(b.lines, line)
	}
	b.rows++
}

// builder turns blocks into batches. It is shared by the workers, and never changes.
type builder struct {
	allocator  memory.Allocator
	fields     []arrow.Field
	needed     flow.Columns
	geometry   int // -1 if none is needed
	maxRows    int
	makeRecord func([]arrow.Array, int) arrow.Record
}

func newBuilder(r *reader, needed flow.Columns) *builder {
	geometry := r.geometry
	if geometry >= 0 && !needed.Has(geometry) {
		geometry = -1
	}
	return &builder{r.options.Allocator, r.schema.Fields(), needed, geometry, r.options.BatchRows, needed.RecordMaker(r.schema)}
}

func (u *builder) batches(b *block) {
	for !b.done() {
		next := u.takeRows(b)
		if next.rows > 0 {
			next.record, next.err = u.record(b, next.rows)
		}
		b.batches = append(b.batches, next)
	}
}

// takeRows leaves the cells and the WKB of a batch's good rows in the block.
func (u *builder) takeRows(b *block) batch {
	var taken batch
	width := len(u.fields)
	b.cells, b.wkb, b.wkbEnds = b.cells[:0], b.wkb[:0], b.wkbEnds[:0]
	for r := (row{}); taken.rows < u.maxRows && b.nextOfWidth(&r, width); {
		column := ""
		if r.fault == nil && u.geometry >= 0 {
			column = u.fields[u.geometry].Name
			r.fault = b.addGeometry(b.value(b.cells[taken.rows*width+u.geometry]))
		}
		if r.fault == nil {
			taken.add(r.line)
			continue
		}
		b.cells = b.cells[:taken.rows*width]
		taken.bad = append(taken.bad, badRow{flow.RowError{Column: column, Text: string(r.raw), Err: r.fault}, r.line, taken.rows})
	}
	return taken
}

func (b *block) addGeometry(value []byte) error {
	out, srid, err := appendGeometry(b.wkb, value)
	if err != nil {
		return err
	}
	if b.srid == 0 {
		b.srid = srid
	}
	if srid != 0 && srid != b.srid {
		return fmt.Errorf("the geometry has SRID %d, but earlier rows have %d; transform them to one system", srid, b.srid)
	}
	b.wkb, b.wkbEnds = out, append(b.wkbEnds, int32(len(out)))
	return nil
}

func (u *builder) record(b *block, rows int) (arrow.Record, error) {
	columns := make([]arrow.Array, len(u.fields))
	unchanged := true
	for i, field := range u.fields {
		if !u.needed.Has(i) {
			continue
		}
		parts := arrowbuf.NewParts(u.allocator, rows)
		source := columnCells{b.data, b.cells[i:], len(u.fields)}
		switch field.Type.ID() {
		case arrow.BINARY:
			fillWKB(parts, b)
		case arrow.INT64:
			unchanged = fillNumbers(parts, source, parseInt) && unchanged
		case arrow.FLOAT64:
			unchanged = fillNumbers(parts, source, parseNumber) && unchanged
		case arrow.BOOL:
			unchanged = fillBools(parts, source) && unchanged
		default:
			fillStrings(parts, source)
		}
		data := parts.Data(field.Type)
		columns[i] = array.MakeFromData(data)
		data.Release()
		parts.Release()
	}
	record := u.makeRecord(columns, rows)
	if !unchanged {
		return record, errChanged
	}
	return record, nil
}

// columnCells are every stride-th of cells.
type columnCells struct {
	data   []byte
	cells  []span
	stride int
}

func (c columnCells) value(row int) []byte {
	cell := c.cells[row*c.stride]
	return c.data[cell.start:cell.end]
}

// fillNumbers reports whether every value still has the type that Open found.
func fillNumbers[T int64 | float64](parts *arrowbuf.Parts, source columnCells, parse func([]byte) (T, bool)) bool {
	numbers := arrowbuf.Add[T](parts, parts.Rows)
	for row := range numbers {
		value, ok := source.value(row), false
		if len(value) > 0 {
			if numbers[row], ok = parse(value); ok {
				continue
			}
		}
		if len(bytes.TrimSpace(value)) > 0 {
			return false
		}
		numbers[row] = 0
		parts.SetNull(row)
	}
	return true
}

func fillBools(parts *arrowbuf.Parts, source columnCells) bool {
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

func fillStrings(parts *arrowbuf.Parts, source columnCells) {
	offsets := arrowbuf.Add[int32](parts, parts.Rows+1)
	offsets[0] = 0
	size := int32(0)
	for row := range parts.Rows {
		cell := source.cells[row*source.stride]
		if cell.end == 0 {
			parts.SetNull(row)
		}
		size += int32(cell.end - cell.start)
		offsets[row+1] = size
	}
	text := arrowbuf.Add[byte](parts, int(size))
	for row, at := range offsets[:parts.Rows] {
		copy(text[at:], source.value(row))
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
