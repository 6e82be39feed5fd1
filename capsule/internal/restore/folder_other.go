//go:build !unix

package restore

import (
	"errors"
	"io/fs"
	"os"
	"time"
)

// A folder is an open folder. Its methods are described in folder_unix.go.
type folder struct {
	root *os.Root
	file *os.File // nil until self is called
}

func openFolder(path string) (*folder, error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	return &folder{root: root}, nil
}

func (f *folder) openBelow(path string) (*folder, error) {
	root, err := f.root.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	return &folder{root: root}, nil
}

func (f *folder) close() {
	if f.file != nil {
		_ = f.file.Close()
	}
	_ = f.root.Close() // nothing is written through it
}

func (f *folder) self() (_ *os.File, err error) {
	if f.file == nil {
		f.file, err = f.root.Open(".")
	}
	return f.file, err
}

func (f *folder) create(base string, perm fs.FileMode) (*os.File, error) {
	return f.root.OpenFile(base, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
}

func (f *folder) openToWrite(base string) (*os.File, error) {
	return f.root.OpenFile(base, os.O_WRONLY, 0)
}

func (f *folder) open(base string) (*os.File, error) { return f.root.Open(base) }

func (f *folder) mkdir(base string, perm fs.FileMode) error { return f.root.Mkdir(base, perm) }

func (f *folder) symlink(target, base string) error { return f.root.Symlink(target, base) }

func (f *folder) link(existing, name string) error { return f.root.Link(existing, name) }

func (f *folder) moveUp(child, base string) error { return f.root.Rename(child+"/"+base, base) }

func (f *folder) remove(base string, _ bool) error {
	if f.root.Remove(base) == nil {
		return nil
	}
	_ = f.root.Chmod(base, 0o700) // it may be read-only
	return f.root.Remove(base)
}

func (f *folder) lstat(base string) (isFolder bool, modified time.Time, err error) {
	info, err := f.root.Lstat(base)
	if err != nil {
		return false, time.Time{}, err
	}
	return info.IsDir(), info.ModTime(), nil
}

func (f *folder) makeAccessible(base string) error { return f.root.Chmod(base, 0o700) }

func (n node) setOwner(uid, gid uint32) error { return n.dir.root.Lchown(n.base, int(uid), int(gid)) }

func (n node) setMode(mode fs.FileMode) error { return n.dir.root.Chmod(n.base, mode) }

func (n node) setModTime(t time.Time) error {
	if n.file == nil { // a link, which Chtimes would follow
		return errors.ErrUnsupported
	}
	return n.dir.root.Chtimes(n.base, time.Time{}, t)
}

func openFileLimit() (limit int, known bool) { return 0, false }
