package restore

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/windows"

	"example.com/capsule/internal/winfs"
)

// A folder is an open folder. Its methods are described in folder_unix.go.
type folder struct {
	root    *os.Root
	file    *os.File // nil until self is called
	opening sync.Mutex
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
	f.opening.Lock() // the top folder is shared between goroutines
	defer f.opening.Unlock()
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

func (f *folder) symlink(target, base string) error {
	if !utf8.ValidString(target) {
		return errors.ErrUnsupported
	}
	err := f.root.Symlink(winfs.SubstituteName(target), base)
	switch {
	case errors.Is(err, windows.ERROR_PRIVILEGE_NOT_HELD):
		return errNoLinkPrivilege
	case winfs.IsOneOf(err, windows.ERROR_INVALID_FUNCTION, windows.ERROR_INVALID_REPARSE_DATA, windows.ERROR_ACCESS_DENIED):
		return errors.ErrUnsupported // as FAT and file servers say it
	}
	return err
}

func (f *folder) link(existing, name string) error {
	err := f.root.Link(existing, name)
	if winfs.IsOneOf(err, windows.ERROR_INVALID_FUNCTION, windows.ERROR_TOO_MANY_LINKS) {
		return errors.ErrUnsupported
	}
	return err
}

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
	if n.file == nil { // a link
		return errors.ErrUnsupported
	}
	return n.setInfo(winfs.Info{Modified: t})
}

// setInfo goes through the handle that wrote a file, since closing that could otherwise change
// the time again. A folder is open only for reading, and needs another.
func (n node) setInfo(info winfs.Info) error {
	err := winfs.SetInfo(n.file, info)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	dir, err := n.dir.self()
	if err != nil {
		return err
	}
	f, err := winfs.OpenIn(dir, n.base, windows.FILE_WRITE_ATTRIBUTES)
	if err != nil {
		return err
	}
	return errors.Join(winfs.SetInfo(f, info), f.Close())
}

// setAttribute gives an item its attributes, or an alternate data stream.
func (n node) setAttribute(name, value string) error {
	if name == winfs.AttributesName {
		const settable = winfs.ReadOnly | winfs.Hidden | winfs.SystemFile | winfs.Archive | winfs.NotContentIndexed
		return n.setInfo(winfs.Info{Attributes: winfs.DecodeAttributes(value) & settable})
	}
	stream, ok := winfs.StreamName(name)
	if !ok {
		return errors.ErrUnsupported
	}
	dir, err := n.dir.self()
	if err != nil {
		return err
	}
	f, err := winfs.CreateStream(dir, n.base, stream)
	if err != nil {
		return withoutPath(err)
	}
	_, err = f.WriteString(value)
	return withoutPath(errors.Join(err, f.Sync(), f.Close()))
}

func openFileLimit() (limit int, known bool) { return 0, false }
