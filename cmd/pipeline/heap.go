package main

import (
	"os"
	"runtime/debug"
	"sync"
)

var tuneOnce sync.Once

// keepHeapWithin has the collector keep garbage from carrying the process far
// past its budget. GOMEMLIMIT, where it is set, goes first.
func keepHeapWithin(budget int64) {
	const runtimeBytes, leastHuge, mostHuge = 32 << 20, 128 << 20, 4 << 30
	tuneOnce.Do(func() {
		if budget >= leastHuge {
			useHugePages(min(budget, mostHuge))
		}
		if os.Getenv("GOMEMLIMIT") == "" {
			debug.SetMemoryLimit(budget + budget/8 + runtimeBytes)
		}
	})
}
