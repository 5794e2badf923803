//go:build !unix

package main

import "time"

var started = time.Now()

// cpuTime falls back on elapsed time.
func cpuTime() time.Duration { return time.Since(started) }
