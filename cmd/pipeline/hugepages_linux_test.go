package main

import (
	"runtime"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

var scrap []byte

func TestUntouchedMemoryIsNotResident(t *testing.T) {
	scrap = make([]byte, 8<<20) // leaves used pages for the next allocation to start on
	scrap = nil
	runtime.GC()
	space := untouched(256 << 20)
	pages := make([]byte, len(space)/unix.Getpagesize()+1)
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&space[0])), uintptr(len(space)), uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Fatal(errno)
	}
	resident := 0
	for _, page := range pages {
		resident += int(page & 1)
	}
	if resident > len(pages)/2 {
		t.Errorf("%d of %d pages are resident", resident, len(pages))
	}
}
