package rows

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/gather"
	"github.com/nearjoin/nearjoin/internal/track"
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
	// tracked takes the place of Send where batches carry their rows' identities and marks.
	tracked *flow.Output
	gave    atomic.Bool
}

// Gave reports whether any row has been sent.
func (o *Output) Gave() bool { return o.gave.Load() }

// Connect sends the batches to a stage's output, up to a limit (see Limited).
// If that output's header has a Track, they carry their rows' identities.
func (o *Output) Connect(out *flow.Output, header flow.Header, limit int64) {
	if o.Send = Limited(out, limit); header.Track != nil {
		o.tracked = out
	}
}

// Mark passes a mark on, if the output is tracked. Every Emitter must have been flushed.
func (o *Output) Mark(ctx context.Context, mark *track.Mark) error {
	if o.tracked == nil {
		return nil
	}
	columns := make([]arrow.Array, len(o.layout))
	for i, column := range o.layout {
		if o.needed.Has(i) {
			var err error
			if columns[i], err = gather.Take(o.env.Allocator(), column.Field.Type, nil, nil); err != nil {
				ReleaseAll(columns)
				return err
			}
		}
	}
	return o.tracked.Send(ctx, flow.Batch{Record: o.makeRecord(columns, 0), Track: &track.Rows{Mark: mark}})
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
		e.output.gave.Store(true)
		record := e.output.makeRecord(columns, to-from)
		if e.output.tracked == nil {
			return e.output.Send(ctx, record)
		}
		stamps := &track.Rows{IDs: e.identities(Left, from, to), Partners: e.identities(Right, from, to)}
		return e.output.tracked.Send(ctx, flow.Batch{Record: record, Track: stamps})
	})
}

func (e *Emitter) identities(side, from, to int) []uint64 {
	ids := make([]uint64, to-from)
	for i, ref := range e.pending.Refs[side][from:to] {
		if ref.Source >= 0 {
			ids[i] = e.Tables[side][ref.Source].id(int(ref.Row))
		}
	}
	return ids
}
