package atomicfile

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// StartFlush does nothing: only Linux can start a flush without waiting for it.
func StartFlush(*os.File) {}

// SyncFile and SyncTree together make a tree of new files durable: call the
// first on each file, and the second on the folder at the top. On macOS, fsync
// only hands a file to the drive. File.Sync also empties the drive's cache,
// which is slow, and which needs doing only once for all the files.
func SyncFile(f *os.File) error {
	err := unix.Fsync(int(f.Fd()))
	for errors.Is(err, unix.EINTR) {
		err = unix.Fsync(int(f.Fd()))
	}
	if err != nil {
		return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}

// SyncTree finishes what SyncFile began.
func SyncTree(top *os.File) error {
	err := top.Sync()
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) { // some file systems sync no folder
		return nil
	}
	return err
}
