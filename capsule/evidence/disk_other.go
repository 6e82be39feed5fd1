//go:build !unix

package evidence

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

func newDisk(root string) tree { return fsTree{diskFS(root)} }

// diskFS is like os.DirFS, but its top may be a file, and it takes any name
// that the system gave it.
type diskFS string

func (d diskFS) Open(name string) (fs.File, error) { return os.Open(joinPath(string(d), name)) }

func (d diskFS) Stat(name string) (fs.FileInfo, error) { return os.Stat(joinPath(string(d), name)) }

func (d diskFS) Lstat(name string) (fs.FileInfo, error) { return os.Lstat(joinPath(string(d), name)) }

func (d diskFS) ReadLink(name string) (string, error) { return os.Readlink(joinPath(string(d), name)) }

// deviceSize returns false, so that a device is read as a stream.
func deviceSize(string) (int64, bool) { return 0, false }

// isMediumError reports whether a read failed for a fault at one place on the disk.
func isMediumError(err error) bool { return errors.Is(err, syscall.EIO) }
