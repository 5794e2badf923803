package jsonio

import (
	"context"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/arrowio/internal/codec"
	"github.com/nearjoin/nearjoin/arrowio/internal/textio"
	"github.com/nearjoin/nearjoin/internal/geocol"
	"github.com/nearjoin/nearjoin/internal/geojson"
)

const (
	maxChunkBytes  = 128 << 10
	firstChunkRows = 16
)

// writer formats chunks of rows in parallel.
type writer struct {
	out     io.Writer
	workers int
	// format returns the rows of a record, for one goroutine.
	format func(arrow.Record) geocol.RowAppender
	// skip is how many bytes of a separator the first row leaves out.
	skip   int
	ending string
	// chunkRows follows the size of recent rows, so that a chunk has about chunkBytes.
	chunkBytes, chunkRows int
	spare                 [][]byte
}

type chunk struct {
	start, end int
	text       []byte
	err        error
}

func newWriter(out io.Writer, options codec.WriteOptions) *writer {
	share := options.MemoryBytes / (2 * textio.InFlight(options.Workers))
	return &writer{out: out, workers: options.Workers, chunkBytes: min(share, maxChunkBytes), chunkRows: firstChunkRows}
}

// NewLinesWriter writes one flat object to a line, with geometry as GeoJSON.
func NewLinesWriter(out io.Writer, schema *arrow.Schema, options codec.WriteOptions) (codec.Writer, error) {
	fields := schema.Fields()
	// Text that merely has the name of a geometry column stays text.
	if found, err := geocol.Find(schema, ""); err == nil && found.Encoding == geocol.WKB {
		fields[found.Column] = geocol.Mark(fields[found.Column], found.Info)
	}
	members := membersOf(fields, -1)
	w := newWriter(out, options)
	w.format = func(record arrow.Record) geocol.RowAppender {
		object := objectOf(members, record)
		return func(dst []byte, row int) ([]byte, error) {
			dst, err := object(dst, row)
			return append(dst, '\n'), err
		}
	}
	return w, nil
}

// NewGeoJSONWriter writes a FeatureCollection with one feature to a line.
func NewGeoJSONWriter(out io.Writer, schema *arrow.Schema, options codec.WriteOptions) (codec.Writer, error) {
	found, err := geocol.Find(schema, "")
	if err != nil {
		found = geocol.Geometry{Column: -1, X: -1, Y: -1}
	}
	properties := membersOf(schema.Fields(), found.Column)
	w := newWriter(out, options)
	w.skip, w.ending = len(","), "\n]}\n"
	w.format = func(record arrow.Record) geocol.RowAppender {
		return featureOf(objectOf(properties, record), mainGeometry(found, record))
	}
	_, err = io.WriteString(out, `{"type":"FeatureCollection",`+string(geojson.CRSMember(found.CRS))+`"features":[`)
	if err != nil {
		return nil, err
	}
	return w, nil
}

func (w *writer) Write(record arrow.Record) error {
	rows, done := int(record.NumRows()), 0
	next := func() (c chunk, _ error) {
		if done == rows {
			return c, io.EOF
		}
		if n := len(w.spare); n > 0 {
			c.text, w.spare = w.spare[n-1], w.spare[:n-1]
		}
		c.start, done = done, min(done+w.chunkRows, rows)
		c.end = done
		return c, nil
	}
	work := func(c chunk) chunk {
		appendRow := w.format(record)
		for row := c.start; row < c.end && c.err == nil; row++ {
			c.text, c.err = appendRow(c.text, row)
		}
		return c
	}
	return textio.Map(context.Background(), min(w.workers, 1+rows/w.chunkRows), next, work, w.pass, nil)
}

func (w *writer) pass(c chunk) error {
	if c.err != nil {
		return c.err
	}
	_, err := w.out.Write(c.text[w.skip:])
	w.skip, w.chunkRows = 0, max(1, min(w.chunkBytes*(c.end-c.start)/len(c.text), 4*w.chunkRows))
	if cap(c.text) <= 2*w.chunkBytes {
		w.spare = append(w.spare, c.text[:0])
	}
	return err
}

func (w *writer) Finish() (err error) {
	if w.ending != "" {
		_, err = io.WriteString(w.out, w.ending)
	}
	return err
}

func (w *writer) Release() { w.spare = nil }
