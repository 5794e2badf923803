package plan

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/wholefile"
)

const (
	mostRowWarnings  = 5
	rejectBatchBytes = 64 << 10
)

var rejectSchema = func() *arrow.Schema {
	var fields []arrow.Field
	for _, name := range []string{"input", "place", "column", "cause", "row"} {
		fields = append(fields, arrow.Field{Name: name, Type: arrow.BinaryTypes.String})
	}
	return arrow.NewSchema(fields, nil)
}()

// badRows carries out --on-bad-row and --rejects.
type badRows struct {
	skip  bool
	warn  func(string)
	count int

	path    string
	format  arrowio.Format
	file    *wholefile.File
	writer  *arrowio.Writer
	builder *array.RecordBuilder
	held    int
}

func newBadRows(v *values, warn func(string)) *badRows {
	b := &badRows{warn: warn, path: v.text("rejects")}
	switch action := v.text("on-bad-row"); {
	case action == "fail" && b.path != "":
		v.fail("on-bad-row", "skip, since --rejects is given")
	case action != "" && action != "fail" && action != "skip":
		v.fail("on-bad-row", "fail or skip")
	default:
		b.skip = action == "skip" || b.path != ""
	}
	return b
}

func (b *badRows) open() (err error) {
	if b.path == "" {
		return nil
	}
	if b.file, err = wholefile.Create(b.path); err != nil {
		return err
	}
	b.format = cmp.Or(arrowio.FormatOf(b.path), arrowio.JSONLines)
	b.builder = array.NewRecordBuilder(memory.DefaultAllocator, rejectSchema)
	if b.writer, err = arrowio.NewWriter(b.file, rejectSchema, arrowio.WriteOptions{Format: b.format, Workers: 1, Memory: 1 << 20}); err != nil {
		b.file.Close()
	}
	return err
}

func (b *badRows) decide(row *flow.RowError) error {
	if !b.skip {
		return row
	}
	if b.count++; b.count <= mostRowWarnings {
		b.warn("skipped " + row.Error())
	}
	if b.writer == nil {
		return nil
	}
	for i, text := range []string{row.Input, row.Place, row.Column, row.Err.Error(), row.Text} {
		b.builder.Field(i).(*array.StringBuilder).Append(b.asText(text))
		b.held += len(text)
	}
	if b.held < rejectBatchBytes {
		return nil
	}
	return b.flush()
}

// asText keeps a spreadsheet from running a rejected row as a formula.
func (b *badRows) asText(text string) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	if (b.format == arrowio.CSV || b.format == arrowio.TSV) && strings.IndexAny(text, "=+-@\t\r") == 0 {
		return "'" + text
	}
	return text
}

func (b *badRows) flush() error {
	record := b.builder.NewRecord()
	defer record.Release()
	b.held = 0
	return b.named(b.writer.Write(record))
}

func (b *badRows) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", b.path, err)
}

// advise adds the way out to an error about a bad row.
func (b *badRows) advise(err error) error {
	if _, ok := errors.AsType[*flow.RowError](err); ok && !b.skip {
		return fmt.Errorf("%w (--on-bad-row skip leaves such rows out)", err)
	}
	return err
}

func (b *badRows) finish() error {
	if b.count > 0 {
		where := "--rejects FILE would keep them"
		if b.path != "" {
			where = "see " + b.path
		}
		b.warn(fmt.Sprintf("bad rows skipped: %d (%s)", b.count, where))
	}
	if b.writer == nil {
		return nil
	}
	if err := b.flush(); err != nil {
		return err
	}
	if err := b.writer.Finish(); err != nil {
		return b.named(err)
	}
	return b.file.Commit()
}

func (b *badRows) close() {
	if b.writer != nil {
		b.writer.Release()
		b.file.Close()
	}
}
