package atomicfile

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// StartFlush asks the disk to begin on what f holds so far, without waiting.
func StartFlush(f *os.File) {
	_ = unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE)
}

// SyncFile and SyncTree together make a tree of new files durable: call the
// first on each file, and the second on the folder at the top. On Linux one
// call covers the file system, which is far quicker than one for each file.
func SyncFile(*os.File) error { return nil }

// SyncTree finishes what SyncFile began.
func SyncTree(top *os.File) error {
	if err := unix.Syncfs(int(top.Fd())); err != nil {
		return &fs.PathError{Op: "sync", Path: top.Name(), Err: err}
	}
	return nil
}
