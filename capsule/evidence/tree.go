package evidence

import (
	"errors"
	"io"
	"io/fs"
	"time"
)

// A tree is a folder on a disk or an fs.FS. Paths are relative to its top, ".",
// which alone is followed if it is a link.
type tree interface {
	top() (status, error)
	list(path string, folder *Item) (listing, error)
	readLink(path string) (string, error)
	// open never blocks, and never follows a link.
	open(path string, file *Item) (handle, error)
}

type handle interface {
	io.ReadCloser
	io.ReaderAt
	stat() (status, error)
}

// A listing is what a folder holds.
type listing struct {
	names []string // sorted
	// stat describes names[i]. It can be called side by side, until close.
	stat  func(i int) (status, error)
	close func() error
}

// status is what stat tells of an item.
type status struct {
	mode                fs.FileMode
	hasMode, hasOwner   bool
	uid, gid            uint32
	size                int64
	modTime, changeTime time.Time
	id                  fileID
}

// fileID tells one file from another. It is zero where that cannot be told.
type fileID struct {
	device, inode uint64
	manyNames     bool
	allocated     bool // it takes up blocks, as the made-up files of /proc and /sys do not
}

func (id fileID) same(other fileID) bool { return id.device == other.device && id.inode == other.inode }

func (s status) itemType() Type {
	switch s.mode.Type() {
	case 0:
		return File
	case fs.ModeDir:
		return Folder
	case fs.ModeSymlink:
		return Symlink
	case fs.ModeNamedPipe:
		return Pipe
	case fs.ModeSocket:
		return Socket
	case fs.ModeDevice:
		return BlockDevice
	case fs.ModeDevice | fs.ModeCharDevice:
		return CharDevice
	}
	return Unknown
}

// describes reports whether s shows no change since it was noted in it.
func (s status) describes(it *Item) bool {
	return s.mode.IsRegular() && s.size == it.Size && s.id.same(it.id) &&
		s.modTime.Equal(it.ModTime) && s.changeTime.Equal(it.ChangeTime)
}

type fsTree struct{ fsys fs.FS }

func statusOf(info fs.FileInfo, err error) (status, error) {
	if err != nil {
		return status{}, err
	}
	// Many an fs.FS leaves the permissions at zero, meaning that it has none.
	return status{mode: info.Mode(), hasMode: info.Mode().Perm() != 0, size: info.Size(), modTime: info.ModTime()}, nil
}

func (t fsTree) top() (status, error) { return statusOf(fs.Stat(t.fsys, ".")) }

func (t fsTree) list(path string, _ *Item) (listing, error) {
	entries, err := fs.ReadDir(t.fsys, path)
	l := listing{stat: func(i int) (status, error) { return statusOf(entries[i].Info()) }, close: func() error { return nil }}
	for _, entry := range entries {
		l.names = append(l.names, entry.Name())
	}
	return l, err
}

func (t fsTree) readLink(path string) (string, error) { return fs.ReadLink(t.fsys, path) }

func (t fsTree) open(path string, _ *Item) (handle, error) {
	f, err := t.fsys.Open(path)
	return fsFile{f}, err
}

type fsFile struct{ fs.File }

func (f fsFile) stat() (status, error) { return statusOf(f.Stat()) }

func (f fsFile) ReadAt(p []byte, off int64) (int, error) {
	if r, ok := f.File.(io.ReaderAt); ok {
		return r.ReadAt(p, off)
	}
	return 0, errors.ErrUnsupported
}
