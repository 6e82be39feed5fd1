//go:build unix

package restore

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A folder is an open folder. Its methods take one element of a path, unless
// they say otherwise, and never follow a link. An os.Root would be as safe, but
// needs more descriptors, and more system calls for each small file.
type folder struct {
	file *os.File
	fd   int
}

const folderFlags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_CLOEXEC

func newFolder(fd int, name string) *folder { return &folder{os.NewFile(uintptr(fd), name), fd} }

// uninterrupted repeats a call that a signal cut short, as happens on network file systems.
func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func openAt(dir int, name string, flags int, perm fs.FileMode) (fd int, err error) {
	err = uninterrupted(func() (err error) {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC, uint32(perm))
		return err
	})
	return fd, err
}

// openFolder opens the path that the user gave, which may lead through links.
func openFolder(path string) (*folder, error) {
	fd, err := openAt(unix.AT_FDCWD, path, folderFlags, 0)
	if err != nil {
		return nil, err
	}
	return newFolder(fd, path), nil
}

// openBelow opens a folder by a path of any number of elements.
func (f *folder) openBelow(path string) (*folder, error) {
	fd, ok := openBeneath(f.fd, path)
	if !ok {
		fd = f.fd
		for element := range strings.SplitSeq(path, "/") {
			next, err := openAt(fd, element, folderFlags|unix.O_NOFOLLOW, 0)
			if fd != f.fd {
				_ = unix.Close(fd)
			}
			if err != nil {
				return nil, err
			}
			fd = next
		}
	}
	return newFolder(fd, f.file.Name()+"/"+path), nil
}

func (f *folder) close() { _ = f.file.Close() } // nothing is written through it

// self returns the folder as a file, which stays open until close.
func (f *folder) self() (*os.File, error) { return f.file, nil }

func (f *folder) openFile(base string, flags int, perm fs.FileMode) (*os.File, error) {
	fd, err := openAt(f.fd, base, flags|unix.O_NOFOLLOW, perm)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), base), nil
}

// create makes a file that must be new.
func (f *folder) create(base string, perm fs.FileMode) (*os.File, error) {
	return f.openFile(base, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, perm)
}

// openToWrite opens a file that create has made.
func (f *folder) openToWrite(base string) (*os.File, error) {
	return f.openFile(base, unix.O_WRONLY, 0)
}

// open opens a file, a folder or a pipe for reading, and does not wait for a writer.
func (f *folder) open(base string) (*os.File, error) {
	return f.openFile(base, unix.O_RDONLY|unix.O_NONBLOCK, 0)
}

func (f *folder) mkdir(base string, perm fs.FileMode) error {
	return uninterrupted(func() error { return unix.Mkdirat(f.fd, base, uint32(perm)) })
}

func (f *folder) symlink(target, base string) error {
	return uninterrupted(func() error { return unix.Symlinkat(target, f.fd, base) })
}

// link gives a file a further name. Both are paths of any number of elements.
func (f *folder) link(existing, name string) error {
	from, to := Cursor{top: f}, Cursor{top: f}
	defer from.Release()
	defer to.Release()
	return from.at(existing, func(source *folder, sourceBase string) error {
		return to.at(name, func(dir *folder, base string) error {
			return uninterrupted(func() error { return unix.Linkat(source.fd, sourceBase, dir.fd, base, 0) })
		})
	})
}

// moveUp moves base out of the folder child, which lies in f, into f itself.
func (f *folder) moveUp(child, base string) error {
	from, err := f.openBelow(child)
	if err != nil {
		return err
	}
	defer from.close()
	return uninterrupted(func() error { return unix.Renameat(from.fd, base, f.fd, base) })
}

// remove removes an item. A folder must be empty.
func (f *folder) remove(base string, isFolder bool) error {
	flags := 0
	if isFolder {
		flags = unix.AT_REMOVEDIR
	}
	return uninterrupted(func() error { return unix.Unlinkat(f.fd, base, flags) })
}

func (f *folder) lstat(base string) (isFolder bool, modified time.Time, err error) {
	var st unix.Stat_t
	err = uninterrupted(func() error { return unix.Fstatat(f.fd, base, &st, unix.AT_SYMLINK_NOFOLLOW) })
	return st.Mode&unix.S_IFMT == unix.S_IFDIR, time.Unix(st.Mtim.Unix()), err
}

// makeAccessible lets the owner into a folder whose restored mode forbids that.
func (f *folder) makeAccessible(base string) error {
	err := unix.Fchmodat(f.fd, base, 0o700, unix.AT_SYMLINK_NOFOLLOW)
	if errors.Is(err, errors.ErrUnsupported) { // Linux before 6.6; the caller has seen that it is no link
		err = unix.Fchmodat(f.fd, base, 0o700, 0)
	}
	return err
}

func (n node) setOwner(uid, gid uint32) error {
	return uninterrupted(func() error { return unix.Fchownat(n.dir.fd, n.base, int(uid), int(gid), unix.AT_SYMLINK_NOFOLLOW) })
}

func (n node) setMode(mode fs.FileMode) error { return n.file.Chmod(mode) }

// setModTime does not use os.Chtimes, which follows links and garbles times after 2262.
func (n node) setModTime(t time.Time) error {
	modified, err := unix.TimeToTimespec(t)
	if err != nil {
		return errors.ErrUnsupported
	}
	times := []unix.Timespec{unix.NsecToTimespec(time.Now().UnixNano()), modified}
	return uninterrupted(func() error { return unix.UtimesNanoAt(n.dir.fd, n.base, times, unix.AT_SYMLINK_NOFOLLOW) })
}

// openFileLimit returns how many descriptors this process may have.
func openFileLimit() (limit int, known bool) {
	var r unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &r) != nil {
		return 0, false
	}
	return int(min(r.Cur, 1<<20)), true
}
