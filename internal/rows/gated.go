package rows

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
)

// Gated returns a copy of a connected Output that waits at a gate before each
// Send. Goroutines can then gather batches at once, and still send them in order.
// A tracked Output does not use Send, so its callers must wait for themselves.
func (o *Output) Gated(wait func() error) *Output {
	gated := *o
	gated.Send = func(ctx context.Context, record arrow.Record) error {
		if err := wait(); err != nil {
			record.Release()
			return err
		}
		return o.Send(ctx, record)
	}
	return &gated
}
