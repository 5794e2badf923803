package jsonio

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/cell"
	"github.com/nearjoin/nearjoin/internal/jsonscan"
)

// block is the text of consecutive rows, for one worker.
type block struct {
	text  []byte
	spans []cell.Span // of each row in text
	lines []int64     // where each row starts
	first int64       // the number of the first row
	// sharesLines is set where a line number would not tell the rows apart.
	sharesLines bool
	// inDocument is set where a row that is not JSON puts all that follows in doubt.
	inDocument   bool
	inCollection bool
}

// blockPool recycles the blocks of one reader.
type blockPool struct{ pool sync.Pool }

func (p *blockPool) get(size int) *block {
	if b, ok := p.pool.Get().(*block); ok {
		*b = block{text: b.text[:0], spans: b.spans[:0], lines: b.lines[:0]}
		return b
	}
	return &block{text: make([]byte, 0, size)}
}

func (p *blockPool) put(b *block) { p.pool.Put(b) }

// add copies a row in. Only a first row may outgrow the text.
func (b *block) add(row []byte, line int64) {
	b.place(len(b.text), len(row), line)
	b.text = append(b.text, row...)
}

// place lists a row whose text the caller adds.
func (b *block) place(start, length int, line int64) {
	b.spans = append(b.spans, cell.Span{Start: uint32(start), End: uint32(start + length)})
	b.lines = append(b.lines, line)
}

func (b *block) row(i int) []byte { return b.text[b.spans[i].Start:b.spans[i].End] }

func (b *block) rows(yield func(int, []byte) bool) {
	for i := range b.spans {
		if !yield(i, b.row(i)) {
			return
		}
	}
}

// origin places the block's rows, counting them in unit if not by line.
func (b *block) origin(input, unit string) flow.Origin {
	if b.sharesLines {
		return flow.Origin{Input: input, Unit: unit, First: b.first}
	}
	origin := flow.Origin{Input: input, Unit: "line", First: b.lines[0]}
	if last := len(b.lines) - 1; b.lines[last]-origin.First != int64(last) {
		origin.Numbers = slices.Clone(b.lines)
	}
	return origin
}

// documentError returns the error that ends reading if a bad row has broken its document, or else nil.
func (b *block) documentError(input, unit string, row int, cause error) error {
	var syntax *jsonscan.SyntaxError
	if !b.inDocument || !errors.As(cause, &syntax) {
		return nil
	}
	line := (&window{text: b.row(row), line: b.lines[row]}).lineAt(syntax.Offset)
	return fmt.Errorf("%s line %d, %s %d: %w", input, line, unit, b.first+int64(row), cause)
}
