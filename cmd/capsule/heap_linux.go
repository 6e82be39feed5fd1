package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// warmHeap makes the first 16 MiB of the heap cheap to fill. In a virtual
// machine, page faults and early collections are a tenth of the time that a
// seal of small files takes. It is only a hint to the kernel and the runtime.
func warmHeap() {
	if os.Getenv("GOGC") != "" {
		return
	}
	// Once this is collected, the allocator hands out the same addresses again,
	// which now fault 2 MiB at a time.
	_ = unix.Madvise(make([]byte, 16<<20), unix.MADV_HUGEPAGE)
	runtime.GC()
	// Put off the next collection until the heap has 16 MiB, not the usual 4 MiB. The cleanup runs
	// after that collection, and restores the usual setting.
	usual := debug.SetGCPercent(400)
	runtime.AddCleanup(new(*byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
