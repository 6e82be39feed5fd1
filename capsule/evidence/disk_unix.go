//go:build unix

package evidence

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// disk uses bare descriptors: package os would spend more system calls on
// setting up each small file than on reading it.
type disk struct {
	root string
	user uint32
}

func newDisk(root string) tree { return disk{root, uint32(os.Geteuid())} }

var fileTypes = map[uint32]fs.FileMode{
	unix.S_IFDIR:  fs.ModeDir,
	unix.S_IFLNK:  fs.ModeSymlink,
	unix.S_IFIFO:  fs.ModeNamedPipe,
	unix.S_IFSOCK: fs.ModeSocket,
	unix.S_IFBLK:  fs.ModeDevice,
	unix.S_IFCHR:  fs.ModeDevice | fs.ModeCharDevice,
}

//nolint:unconvert // the fields' types differ between systems
func fromStat(st *unix.Stat_t) status {
	mode := fromUnixMode(uint32(st.Mode))
	if format := uint32(st.Mode) & unix.S_IFMT; format != unix.S_IFREG {
		fileType, known := fileTypes[format]
		if mode |= fileType; !known {
			mode |= fs.ModeIrregular
		}
	}
	return status{
		mode: mode, hasMode: true, hasOwner: true, uid: st.Uid, gid: st.Gid, size: st.Size,
		modTime: time.Unix(st.Mtim.Unix()), changeTime: time.Unix(st.Ctim.Unix()),
		id: fileID{uint64(st.Dev), uint64(st.Ino), mode.IsRegular() && st.Nlink > 1, st.Blocks > 0},
	}
}

// uninterrupted repeats a call that a signal cut short, as happens on network file systems.
func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (d disk) top() (status, error) {
	var st unix.Stat_t
	err := uninterrupted(func() error { return unix.Stat(d.root, &st) })
	return fromStat(&st), err
}

func (d disk) list(path string, folder *Item) (listing, error) {
	fd, err := d.openAs(path, folder, unix.O_DIRECTORY)
	if err != nil {
		return listing{}, err
	}
	dir := os.NewFile(uintptr(fd), path)
	now, err := fd.stat()
	if err == nil && !now.id.same(folder.id) && !mounted(now, folder) {
		err = ErrChanged
	}
	var names []string
	if err == nil {
		names, err = dir.Readdirnames(-1)
	}
	if err != nil {
		_ = dir.Close()
		return listing{}, err
	}
	slices.Sort(names)
	stat := func(i int) (status, error) {
		var st unix.Stat_t
		err := uninterrupted(func() error { return unix.Fstatat(int(fd), names[i], &st, unix.AT_SYMLINK_NOFOLLOW) })
		return fromStat(&st), err
	}
	return listing{names, stat, dir.Close}, nil
}

// mounted reports whether opening a folder brought up an automounted file system.
func mounted(now status, folder *Item) bool { return now.id.device != folder.id.device }

// at calls do with path, as a name relative to some folder. The system limits
// the length of a whole path, which the source's own must not count against.
func (d disk) at(path string, do func(dir int, name string) error) error {
	err := uninterrupted(func() error { return do(unix.AT_FDCWD, joinPath(d.root, path)) })
	if !errors.Is(err, unix.ENAMETOOLONG) {
		return err
	}
	root, err := os.Open(d.root)
	if err != nil {
		return err
	}
	defer root.Close()
	return uninterrupted(func() error { return do(int(root.Fd()), path) })
}

func (d disk) readLink(path string) (target string, err error) {
	for room := 256; err == nil && target == ""; room *= 2 {
		err = d.at(path, func(dir int, name string) error {
			buf := make([]byte, room)
			n, err := unix.Readlinkat(dir, name, buf)
			if err == nil && n == 0 {
				return errors.New("the link has no target")
			} else if err == nil && n < room { // a full buffer may have cut it short
				target = string(buf[:n])
			}
			return err
		})
	}
	return target, err
}

func (d disk) open(path string, file *Item) (handle, error) {
	// Without blocking, in case a pipe has taken the file's place.
	return d.openAs(path, file, unix.O_NONBLOCK|unix.O_NOCTTY)
}

func (d disk) openAs(path string, it *Item, flags int) (descriptor, error) {
	flags |= unix.O_RDONLY | unix.O_CLOEXEC
	if path != "." {
		flags |= unix.O_NOFOLLOW
	}
	var fd int
	open := func(flags int) error {
		return d.at(path, func(dir int, name string) (err error) {
			fd, err = unix.Openat(dir, name, flags, 0)
			return err
		})
	}
	// An access time is evidence too. Only root and the owner may spare it.
	if noAccessTime != 0 && (d.user == 0 || d.user == it.Owner.UID) {
		if err := open(flags | noAccessTime); !errors.Is(err, unix.EPERM) {
			return descriptor(fd), err
		}
	}
	err := open(flags)
	return descriptor(fd), err
}

type descriptor int

func (fd descriptor) Read(p []byte) (int, error) {
	return readResult(func() (int, error) { return unix.Read(int(fd), p) })
}

func (fd descriptor) ReadAt(p []byte, off int64) (int, error) {
	return readResult(func() (int, error) { return unix.Pread(int(fd), p, off) })
}

func readResult(read func() (int, error)) (n int, err error) {
	err = uninterrupted(func() (err error) {
		n, err = read()
		return err
	})
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}

func (fd descriptor) stat() (status, error) {
	var st unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstat(int(fd), &st) })
	return fromStat(&st), err
}

func (fd descriptor) Close() error { return unix.Close(int(fd)) }
