package restore

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const canMakePipes = true

func (f *folder) makePipe(base string) error {
	return uninterrupted(func() error { return unix.Mkfifoat(f.fd, base, 0o600) })
}

// openBeneath opens a folder below dir in one call, however deep it lies. If
// that fails, as it does before Linux 5.6, the caller goes step by step.
func openBeneath(dir int, path string) (fd int, ok bool) {
	fd, err := unix.Openat2(dir, path, &unix.OpenHow{Flags: folderFlags, Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS})
	return fd, err == nil
}

func (n node) setAttribute(name, value string) error {
	return uninterrupted(func() error { return unix.Fsetxattr(int(n.file.Fd()), name, []byte(value), 0) })
}

// passesOnACL reports whether new items in the folder get an access control list from it.
func passesOnACL(dir *os.File) bool {
	size, err := unix.Fgetxattr(int(dir.Fd()), defaultACL, nil)
	return err == nil && size > 0
}

// dropInheritedACL removes the lists that an item got from its folder.
func dropInheritedACL(f *os.File) error {
	for _, name := range []string{accessACL, defaultACL} {
		err := uninterrupted(func() error { return unix.Fremovexattr(int(f.Fd()), name) })
		if err != nil && !errors.Is(err, unix.ENODATA) {
			return err
		}
	}
	return nil
}
