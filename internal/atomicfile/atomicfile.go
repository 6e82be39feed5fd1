// Package atomicfile writes a file beside its target and puts it in place only
// when it is whole and on the disk.
package atomicfile

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A File is an output in the making. Its errors name the target.
type File struct {
	temp      *os.File
	target    string
	replace   bool
	writing   sync.Mutex
	writeback *writeback
	rename    func(from, to string, replace bool) error
	finished  bool
}

// PartialName returns a fresh name that marks a file or folder as unfinished.
func PartialName() string { return ".capsule-partial-" + strings.ToLower(rand.Text()[:12]) }

// Check returns an error if target is in the way. Unless replace is set, an
// existing file is an error that matches fs.ErrExist.
func Check(target string, replace bool) error {
	switch old, err := os.Lstat(target); {
	case errors.Is(err, fs.ErrNotExist):
		dir, _ := filepath.Split(target)
		_, err := os.Stat(cmp.Or(dir, "."))
		return describe("create", target, err)
	case err != nil:
		return describe("create", target, err)
	case !old.Mode().IsRegular():
		return fmt.Errorf("%q exists and is not a regular file, so it cannot be the output", target)
	case !replace:
		return &fs.PathError{Op: "create", Path: target, Err: fs.ErrExist}
	}
	return nil
}

// Create starts a file that will become target, with mode perm less the umask.
// It makes the Check, and without replace so does Commit. On Windows, a mode
// that gives others nothing becomes an access control list to that effect.
func Create(target string, perm fs.FileMode, replace bool) (*File, error) {
	if err := Check(target, replace); err != nil {
		return nil, err
	}
	if old, err := os.Lstat(target); err == nil {
		perm &= old.Mode().Perm() | 0o600 // never open to more people than before
	}
	f := &File{target: target, replace: replace, rename: rename}
	// Not filepath.Dir, whose cleaning would misread "link/../name".
	dir, _ := filepath.Split(target)
	temp, err := create(dir+PartialName(), perm, target)
	if err != nil {
		return nil, describe("create", f.target, err)
	}
	f.temp, f.writeback = temp, startWriteback(temp)
	return f, nil
}

// Inherit gives the file the owner, group, mode and access control list of the
// one that it replaces, as far as this user and this file system allow. Where
// they do not, it gives less access and never more.
func (f *File) Inherit(old *os.File) {
	mode := fs.FileMode(0o600)
	if info, err := old.Stat(); err == nil {
		if mode = info.Mode().Perm(); !inheritOwner(f.temp, info) || !inheritACL(f.temp, old) {
			mode &^= 0o070 // they were meant for others
		}
	}
	_ = f.temp.Chmod(mode)
}

// WriteAt is safe for concurrent use. It keeps the disk busy as it goes, so
// that Commit has little left to wait for.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	// The kernel lets one writer at a file and makes the others spin. Waiting
	// here instead frees their cores for hashing.
	f.writing.Lock()
	n, err := f.temp.WriteAt(p, off)
	f.writing.Unlock()
	f.writeback.wrote(n)
	return n, describe("write", f.target, err)
}

// ReadAt reads back what was written.
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.temp.ReadAt(p, off) }

// Commit syncs the file and gives it the target's name.
func (f *File) Commit() error {
	if err := cmp.Or(f.writeback.stop(), f.temp.Sync()); err != nil {
		return describe("sync", f.target, err)
	}
	if err := f.temp.Close(); err != nil {
		return describe("close", f.target, err)
	}
	if err := Retry(func() error { return f.rename(f.temp.Name(), f.target, f.replace) }); err != nil {
		return describe("rename to", f.target, err)
	}
	f.finished = true
	dir, _ := filepath.Split(f.target)
	if err := SyncDir(dir + "."); err != nil {
		return fmt.Errorf("%s is written, but may not survive a power cut: %w", f.target, err)
	}
	return nil
}

// Discard removes the file unless it was committed.
func (f *File) Discard() {
	if !f.finished {
		f.finished = true
		_ = f.writeback.stop()
		_ = f.temp.Close()
		_ = os.Remove(f.temp.Name())
	}
}

// describe puts the target's name in place of the temporary one.
func describe(op, target string, err error) error {
	if err == nil {
		return nil
	}
	if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return &fs.PathError{Op: op, Path: target, Err: err}
}

// Write creates target, which must not exist, with the given content.
func Write(target string, data []byte, perm fs.FileMode) error {
	return write(target, data, perm, false)
}

// Replace is Write for a target that may exist.
func Replace(target string, data []byte, perm fs.FileMode) error {
	return write(target, data, perm, true)
}

func write(target string, data []byte, perm fs.FileMode, replace bool) error {
	f, err := Create(target, perm, replace)
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.WriteAt(data, 0); err != nil {
		return err
	}
	return f.Commit()
}

// Retry repeats a rename for a moment, since virus scanners and file servers
// hold new files briefly. A name that is taken is final.
func Retry(rename func() error) error {
	err := rename()
	for wait := 10 * time.Millisecond; err != nil && !errors.Is(err, fs.ErrExist) && wait < 200*time.Millisecond; wait *= 2 {
		time.Sleep(wait)
		err = rename()
	}
	return err
}

// SyncDir makes the names in a folder durable, where the system offers that.
func SyncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) { // a drop box: writable, not readable
		return nil
	} else if err != nil {
		return err
	}
	err = dir.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return errors.Join(err, dir.Close())
}
