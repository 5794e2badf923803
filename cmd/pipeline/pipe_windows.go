package main

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

func isClosedPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}

// cancelWhenUnread has nothing to wait on here: the next write finds the pipe closed.
func cancelWhenUnread(*os.File, context.CancelCauseFunc) {}
