//go:build !windows

package atomicfile

import (
	"io/fs"
	"os"
)

func create(path string, perm fs.FileMode, _ string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
}

func rename(from, to string, replace bool) error {
	if replace {
		return os.Rename(from, to)
	}
	// A link fails if the name is taken, where a rename would replace the file.
	err := os.Link(from, to)
	if err == nil {
		_ = os.Remove(from)
		return nil
	}
	if _, statErr := os.Lstat(to); statErr == nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: fs.ErrExist}
	}
	return os.Rename(from, to) // a file system without links, such as FAT
}
