package rows

import (
	"context"
	"errors"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/flow"
)

// ErrLimit tells a stage that it has given all the rows that were asked for.
var ErrLimit = errors.New("the limit is reached")

// pairBytes is what an Emitter holds for a pair: two refs, their renamed copies, a distance and a count.
const pairBytes = 48

// Output turns pairs into a stage's batches.
type Output struct {
	env        *flow.Env
	layout     Layout
	needed     flow.Columns
	makeRecord func([]arrow.Array, int) arrow.Record
	// Send takes each record. It is set before any pair comes.
	Send func(context.Context, arrow.Record) error
}

// NewOutput makes the sides keep the needed columns of the layout.
func NewOutput(env *flow.Env, layout Layout, needed flow.Columns, sides [2]*Side) *Output {
	return &Output{env: env, layout: layout.bind(sides, needed), needed: needed, makeRecord: needed.RecordMaker(layout.Schema())}
}

// Limited returns a Send function, safe for concurrent use, that passes on at
// most limit rows and then returns ErrLimit. A limit of 0 is none.
func Limited(out *flow.Output, limit int64) func(context.Context, arrow.Record) error {
	if limit == 0 {
		return func(ctx context.Context, record arrow.Record) error { return out.Send(ctx, flow.Batch{Record: record}) }
	}
	var sending sync.Mutex
	return func(ctx context.Context, record arrow.Record) error {
		defer record.Release()
		sending.Lock()
		defer sending.Unlock()
		length := min(record.NumRows(), limit)
		limit -= length
		if err := out.Send(ctx, flow.Batch{Record: record.NewSlice(0, length)}); err != nil || limit > 0 {
			return err
		}
		return ErrLimit
	}
}

// Emitter collects pairs into batches. It belongs to one goroutine.
type Emitter struct {
	// Tables may be appended to at any time, but otherwise change only after Flush.
	Tables Tables

	output    *Output
	assembler assembler
	pending   Pairs
	capacity  int
}

// NewEmitter returns an Emitter for one of so many goroutines, which together hold about two batches.
func (o *Output) NewEmitter(goroutines int) *Emitter {
	rows, bytes := o.env.BatchLimits()
	bytes /= goroutines
	return &Emitter{
		output:    o,
		assembler: assembler{mem: o.env.Allocator(), layout: o.layout, needed: o.needed, bytes: bytes},
		capacity:  max(min(rows, bytes/pairBytes), 1),
	}
}

// Add copies the pairs, and sends the batches that they fill.
func (e *Emitter) Add(ctx context.Context, pairs *Pairs) error {
	for from := 0; from < pairs.Len(); {
		to := min(pairs.Len(), from+e.capacity-e.pending.Len())
		e.pending.extend(pairs.slice(from, to))
		if from = to; e.pending.Len() == e.capacity {
			if err := e.Flush(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// Flush sends the pairs held back.
func (e *Emitter) Flush(ctx context.Context) error {
	defer e.pending.Reset()
	return e.assembler.each(e.Tables, e.pending, func(columns []arrow.Array, from, to int) error {
		return e.output.Send(ctx, e.output.makeRecord(columns, to-from))
	})
}
