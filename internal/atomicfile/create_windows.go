package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/windows"

	"example.com/capsule/internal/winfs"
)

// create makes the file that will become target. Unless it is private, it gets
// the access control list of the file that it replaces, or else its folder's.
func create(path string, perm fs.FileMode, target string) (*os.File, error) {
	access, err := winfs.AccessList(target)
	switch {
	case perm&0o077 == 0 || errors.Is(err, fs.ErrPermission): // less access, never more
		access, err = winfs.Private()
		if err != nil {
			return nil, err
		}
	case err != nil: // there is no such file, or its file system has no such lists
		access = nil
	}
	return winfs.Create(path, access)
}

// rename returns once the new name is on the disk, since a folder cannot be synced here.
func rename(from, to string, replace bool) error {
	flags := uint32(windows.MOVEFILE_WRITE_THROUGH)
	if replace {
		flags |= windows.MOVEFILE_REPLACE_EXISTING
	}
	oldName, oldErr := syscall.UTF16PtrFromString(from)
	newName, newErr := syscall.UTF16PtrFromString(to)
	err := errors.Join(oldErr, newErr)
	if err == nil {
		err = windows.MoveFileEx(oldName, newName, flags)
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}
