package main

import (
	"os"
	"runtime/debug"
	"sync"
	"time"
)

var tuneOnce sync.Once

// keepHeapWithin has the collector keep garbage from carrying the process far
// past its budget. GOMEMLIMIT, where it is set, goes first.
func keepHeapWithin(budget int64) {
	const runtimeBytes, leastHuge, mostHuge = 32 << 20, 128 << 20, 4 << 30
	// Asking for huge pages takes some milliseconds, which a short run would not win back.
	const longRun = 25 * time.Millisecond
	limit := func() {
		if os.Getenv("GOMEMLIMIT") == "" {
			debug.SetMemoryLimit(budget + budget/8 + runtimeBytes)
		}
	}
	tuneOnce.Do(func() {
		if budget < leastHuge {
			limit()
			return
		}
		time.AfterFunc(longRun, func() {
			useHugePages(min(budget, mostHuge))
			limit()
		})
	})
}
