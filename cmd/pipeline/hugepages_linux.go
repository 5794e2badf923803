package main

import (
	"os"
	"runtime/debug"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// useHugePages asks for huge pages under the next so many bytes of heap, where
// the kernel gives them only on request. A join reads its rows in no order, and
// with small pages spends much of its time on page faults and TLB misses.
//
// Go has no setting for this, but it reuses freed address space, and the
// request stays with the addresses.
func useHugePages(bytes int64) {
	mode, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	overcommit, _ := os.ReadFile("/proc/sys/vm/overcommit_memory")
	if !strings.Contains(string(mode), "[madvise]") || strings.HasPrefix(string(overcommit), "2") {
		return
	}
	for _, resource := range []int{unix.RLIMIT_AS, unix.RLIMIT_DATA} {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) != nil || limit.Cur != unix.RLIM_INFINITY {
			return
		}
	}
	_ = unix.Madvise(untouched(int(bytes)), unix.MADV_HUGEPAGE) // a refusal costs only speed
	debug.FreeOSMemory()
}

// untouched allocates without clearing. A slice from make is cleared whole,
// and so made resident, if any of its pages has been used before.
func untouched(bytes int) []byte {
	const page = 64 << 10
	var space strings.Builder
	space.Grow(bytes)
	space.WriteByte(0)
	all := unsafe.Slice(unsafe.StringData(space.String()), bytes)
	return all[page-uintptr(unsafe.Pointer(&all[0]))%page:]
}
