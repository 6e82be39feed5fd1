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

func fromUnixType(mode uint32) fs.FileMode {
	switch mode & unix.S_IFMT {
	case unix.S_IFREG:
		return 0
	case unix.S_IFDIR:
		return fs.ModeDir
	case unix.S_IFLNK:
		return fs.ModeSymlink
	case unix.S_IFIFO:
		return fs.ModeNamedPipe
	case unix.S_IFSOCK:
		return fs.ModeSocket
	case unix.S_IFBLK:
		return fs.ModeDevice
	case unix.S_IFCHR:
		return fs.ModeDevice | fs.ModeCharDevice
	}
	return fs.ModeIrregular
}

// newFileStat fills in what every kind of stat call gives alike. A block is 512 bytes.
func newFileStat(unixMode uint32, size, blocks int64, device, inode, links uint64) fileStat {
	mode := fromUnixMode(unixMode) | fromUnixType(unixMode)
	return fileStat{
		mode: mode, hasMode: true, hasOwner: true, size: size, holes: size - 512*blocks,
		id: fileID{device: device, inode: inode, manyNames: mode.IsRegular() && links > 1, allocated: blocks > 0},
	}
}

// classicStatAt describes name in the folder dir or, if name is empty, dir itself.
func classicStatAt(dir int, name string, flags int) (fileStat, error) {
	st, err := rawStatAt(dir, name, flags)
	return fromStat(&st), err
}

func rawStatAt(dir int, name string, flags int) (st unix.Stat_t, err error) {
	err = uninterrupted(func() error {
		if name == "" {
			return unix.Fstat(dir, &st)
		}
		return unix.Fstatat(dir, name, &st, flags)
	})
	return st, err
}

//nolint:unconvert // the fields' types differ between systems
func fromStat(st *unix.Stat_t) fileStat {
	s := newFileStat(uint32(st.Mode), st.Size, int64(st.Blocks), uint64(st.Dev), uint64(st.Ino), uint64(st.Nlink))
	s.uid, s.gid = st.Uid, st.Gid
	s.modTime, s.changeTime, s.accessTime = time.Unix(st.Mtim.Unix()), time.Unix(st.Ctim.Unix()), time.Unix(st.Atim.Unix())
	return s
}

// uninterrupted repeats a call that a signal cut short, as happens on network file systems.
func uninterrupted(call func() error) error {
	for {
		if err := call(); err == nil || !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// at calls do with path, as a name relative to some folder. The system limits
// the length of a whole path, which the source's own must not count against.
func (d disk) at(path string, do func(dir int, name string) error) error {
	if d.root == "" {
		return unix.ENOENT
	}
	err := uninterrupted(func() error { return do(unix.AT_FDCWD, joinPath(d.root, path)) })
	if path == "." || !errors.Is(err, unix.ENAMETOOLONG) {
		return err
	}
	root, err := os.Open(d.root)
	if err != nil {
		return err
	}
	defer root.Close()
	return uninterrupted(func() error { return do(int(root.Fd()), path) })
}

func (d disk) stat(path string, follow bool) (s fileStat, err error) {
	flags := unix.AT_SYMLINK_NOFOLLOW
	if follow {
		flags = 0
	}
	err = d.at(path, func(dir int, name string) (err error) {
		s, err = statAt(dir, name, flags)
		return err
	})
	return s, err
}

func (d disk) attributes(path string, follow bool) (attributes []Attribute, err error) {
	err = d.at(path, func(dir int, name string) (err error) {
		attributes, err = attributesAt(dir, name, follow)
		return err
	})
	return attributes, err
}

func (d disk) list(path string, folder *Item) (listing, error) {
	l := &diskListing{disk: d, path: path, folder: folder}
	return l, l.resume()
}

type diskListing struct {
	openFolder
	disk   disk
	path   string
	folder *Item
	fd     descriptor
}

func (l *diskListing) stat(name string) (fileStat, error) {
	return statAt(int(l.fd), name, unix.AT_SYMLINK_NOFOLLOW)
}

func (l *diskListing) resume() error {
	if l.dir != nil {
		return nil
	}
	fd, err := l.disk.openAs(l.path, l.folder, unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	now, err := fd.stat()
	// Another device means that opening the folder brought up an automounted file system.
	if err == nil && now.id.device == l.folder.id.device && now.id.inode != l.folder.id.inode {
		err = ErrChanged
	}
	if err != nil {
		_ = fd.Close()
		return err
	}
	l.fd, l.dir = fd, os.NewFile(uintptr(fd), l.path)
	return nil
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
	if !it.follow {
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
	if noAccessTime != 0 && (d.user == 0 || it.Owner != nil && d.user == it.Owner.UID) {
		if err := open(flags | noAccessTime); !errors.Is(err, unix.EPERM) {
			return descriptor(fd), err
		}
	}
	err := open(flags)
	return descriptor(fd), err
}

// deviceSize returns the size of a block device, if the system tells it.
func deviceSize(path string) (int64, bool) {
	f, err := os.Open(path)
	if err != nil {
		return 0, false // reading it will fail too, and say why
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	return size, err == nil && size > 0
}

// isMediumError reports whether a read failed for a fault at one place on the
// disk, so that other places may still be read.
func isMediumError(err error) bool {
	return slices.ContainsFunc(mediumErrors, func(known error) bool { return errors.Is(err, known) })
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

func (fd descriptor) stat() (fileStat, error) { return statAt(int(fd), "", 0) }

func (fd descriptor) Close() error { return unix.Close(int(fd)) }
