package rows

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
)

// Gated returns a copy of a connected Output that waits at a gate before each
// Send. Goroutines can then gather batches at once, and still send them in order.
// A tracked Output does not use Send, so its callers must wait for themselves.
// What the copy sends does not count for Gave.
func (o *Output) Gated(wait func() error) *Output {
	gated := &Output{env: o.env, layout: o.layout, needed: o.needed, makeRecord: o.makeRecord, tracked: o.tracked}
	gated.Send = func(ctx context.Context, record arrow.Record) error {
		if err := wait(); err != nil {
			record.Release()
			return err
		}
		return o.Send(ctx, record)
	}
	return gated
}
