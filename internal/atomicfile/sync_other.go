//go:build !linux && !darwin

package atomicfile

import "os"

// StartFlush does nothing: only Linux can start a flush without waiting for it.
func StartFlush(*os.File) {}

// SyncFile and SyncTree together make a tree of new files durable: call the
// first on each file, and the second on the folder at the top.
func SyncFile(f *os.File) error { return f.Sync() }

// SyncTree finishes what SyncFile began.
func SyncTree(top *os.File) error { return SyncDir(top.Name()) }
