package sources

import (
	"context"
	"os"
	"syscall"
	"time"
)

// openPipe opens a named pipe, which waits for a writer, until the context ends.
func openPipe(ctx context.Context, path string) (*os.File, error) {
	var file *os.File
	opened := make(chan error, 1)
	go func() {
		var err error
		file, err = os.Open(path)
		opened <- err
	}()
	select {
	case err := <-opened:
		return file, err
	case <-ctx.Done():
	}
	// Only a writer ends the wait, so be one for a moment. The reader may not be waiting yet.
	const tries, pause = 100, 10 * time.Millisecond
	for range tries {
		if writer, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0); err == nil {
			writer.Close()
		}
		select {
		case err := <-opened:
			if err == nil {
				file.Close()
			}
			return nil, context.Cause(ctx)
		case <-time.After(pause):
		}
	}
	return nil, context.Cause(ctx)
}
