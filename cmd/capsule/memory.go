package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// ballast is never touched, so it takes no real memory. It only makes the heap
// look larger to the collector.
var ballast []byte

// tuneMemory lets the heap grow by some 16 MiB plus half of what is live before
// it is collected. By default it would be collected over and over while small,
// which costs a seal of small files a fifth of its time, and then double when
// large, which would break the promise of 1 KiB for each entry.
func tuneMemory() {
	if os.Getenv("GOGC") == "" {
		ballast = make([]byte, 32<<20)
		runtime.KeepAlive(ballast)
		debug.SetGCPercent(50)
	}
}
