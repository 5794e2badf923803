//go:build unix

package main

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/nearjoin/nearjoin/internal/plan"
)

func isClosedPipe(err error) bool { return errors.Is(err, unix.EPIPE) }

// cancelWhenUnread notices a closed pipe even while there is no row to write to it.
func cancelWhenUnread(out *os.File, cancel context.CancelCauseFunc) {
	if info, err := out.Stat(); err != nil || info.Mode()&os.ModeNamedPipe == 0 {
		return
	}
	watched := []unix.PollFd{{Fd: int32(out.Fd())}}
	for {
		if _, err := unix.Poll(watched, -1); !errors.Is(err, unix.EINTR) {
			break
		}
	}
	if watched[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0 {
		cancel(plan.ErrReaderLeft)
	}
}
