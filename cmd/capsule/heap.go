package main

import (
	"os"
	"runtime/debug"
)

// collectGarbageSooner is for work whose heap is a few large buffers. By default the collector lets
// the heap double, but buffers cost it almost nothing to scan, so it can run more often instead.
func collectGarbageSooner() (restore func()) {
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	usual := debug.SetGCPercent(30)
	return func() { debug.SetGCPercent(usual) }
}
