package parquetio

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/nearjoin/nearjoin/arrowio/internal/codec"
)

// spool copies an input to a temporary file, because Parquet is read from its end.
func spool(ctx context.Context, input codec.Input) (*os.File, int64, error) {
	source, err := input.Open()
	if err != nil {
		return nil, 0, err
	}
	// Closing the source is what interrupts a read from a silent pipe.
	stop := context.AfterFunc(ctx, func() { _ = source.Close() })
	defer func() {
		if stop() {
			_ = source.Close()
		}
	}()
	file, err := createVanishing()
	if err != nil {
		return nil, 0, fmt.Errorf("a Parquet stream needs a temporary file: %w", err)
	}
	size, err := io.Copy(file, source)
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	if err != nil {
		_ = file.Close()
		return nil, 0, fmt.Errorf("copying the Parquet stream to a temporary file: %w", err)
	}
	return file, size, nil
}
