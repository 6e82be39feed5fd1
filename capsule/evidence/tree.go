package evidence

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"time"
)

// A tree is a folder on a disk or an fs.FS. Paths are relative to its top, ".",
// which alone is followed if it is a link.
type tree interface {
	top() (status, error)
	// list returns what a folder holds, sorted by name.
	list(ctx context.Context, path string, folder *Item) ([]child, error)
	readLink(path string) (string, error)
	// open never blocks, and never follows a link.
	open(path string, file *Item) (handle, error)
}

type handle interface {
	io.ReadCloser
	io.ReaderAt
	stat() (status, error)
}

type child struct {
	name string
	status
	err error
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
}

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
	return s.mode.IsRegular() && s.size == it.Size && s.id == it.id &&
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

func (t fsTree) list(_ context.Context, path string, _ *Item) ([]child, error) {
	entries, err := fs.ReadDir(t.fsys, path)
	children := make([]child, len(entries))
	for i, entry := range entries {
		children[i].name = entry.Name()
		children[i].status, children[i].err = statusOf(entry.Info())
	}
	return children, err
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
