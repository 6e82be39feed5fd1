package files

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// A Capsule is a capsule that is open for reading at any offset, wherever it came from. Nothing
// about its content has been checked.
type Capsule struct {
	io.ReaderAt
	Size int64
	Name string // as the user gave it
	// Set is nil unless OpenCapsuleOrSet has found a set. IndexPath then names its index.
	Set       set.Folder
	IndexPath string

	close func()
	// file and info are those of a local file, as it was when it was opened. Otherwise they are nil.
	file *os.File
	info fs.FileInfo
}

// OpenCapsule opens the capsule that the user named: a file, a pipe, an object in S3, or "-" for
// standard input. It stays open until it or the Inputs are closed.
func (in *Inputs) OpenCapsule(ctx context.Context, name string) (c *Capsule, err error) {
	switch {
	case IsS3(name):
		c, err = in.openObject(ctx, name)
	case isStream(name):
		c, err = in.openStreamedCapsule(ctx, name)
	default:
		c, err = in.openCapsuleFile(name)
	}
	if err != nil {
		return nil, err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closers = append(in.closers, c.close)
	return c, nil
}

func (in *Inputs) openCapsuleFile(path string) (*Capsule, error) {
	c, err := openSeekable(path)
	if err != nil {
		return nil, err
	}
	if _, err := in.Add(path, c.info); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// isStream reports whether name is "-" or the path of a pipe.
func isStream(name string) bool {
	info, err := os.Stat(name)
	return name == Stdio || err == nil && isPipe(info)
}

// openSeekable opens a regular file or a block device.
func openSeekable(path string) (*Capsule, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%q is a folder, not a capsule", path)
	} else if err == nil && (isPipe(info) || info.Mode()&fs.ModeCharDevice != 0) {
		return nil, ui.WithHint(fmt.Errorf("%q is a device, not a file", path), "to read a capsule from it, give - and redirect standard input")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%q: %w", path, ui.Cause(err))
	}
	c, err := capsuleInFile(path, f, func() { _ = f.Close() })
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return c, nil
}

// capsuleInFile returns the whole of f as a Capsule, whose Close calls release.
func capsuleInFile(name string, f *os.File, release func()) (*Capsule, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	size, err := f.Seek(0, io.SeekEnd) // a block device states no size
	if err != nil {
		return nil, err
	}
	return &Capsule{ReaderAt: f, Size: size, Name: name, close: sync.OnceFunc(release), file: f, info: info}, nil
}

// Close releases the capsule. It may be called more than once.
func (c *Capsule) Close() { c.close() }

// DerivedMode returns the permissions for a file that is made from the capsule. They give others
// no more access than they have to the capsule itself.
func (c *Capsule) DerivedMode() fs.FileMode {
	if c.info == nil {
		return 0o600
	}
	return c.info.Mode().Perm()&0o666 | 0o600
}

// Head returns up to n bytes from the start.
func (c *Capsule) Head(n int64) ([]byte, error) {
	return io.ReadAll(io.NewSectionReader(c, 0, min(n, c.Size)))
}

// Tail returns up to n bytes from the end.
func (c *Capsule) Tail(n int64) ([]byte, error) {
	return io.ReadAll(io.NewSectionReader(c, max(0, c.Size-n), n))
}

// SHA256 reads the whole capsule and returns its hash.
func (c *Capsule) SHA256(ctx context.Context) (manifest.Hash, error) {
	h := sha256.New()
	_, err := pipeline.HashCopy(ctx, io.Discard, io.NewSectionReader(c, 0, c.Size), h)
	return manifest.Hash(h.Sum(nil)), err
}

// CheckUnchanged returns capsule.ErrChanged if the file has been written to since it was opened.
func (c *Capsule) CheckUnchanged() error {
	if c.file == nil {
		return nil
	}
	now, err := c.file.Stat()
	if err != nil {
		return err
	}
	if now.Size() != c.info.Size() || !now.ModTime().Equal(c.info.ModTime()) {
		return capsule.ErrChanged
	}
	return nil
}

// IsCapsule reports whether a file is a ZIP that has a capsule's envelope, valid or not.
func IsCapsule(ctx context.Context, path string) bool {
	c, err := openSeekable(path)
	if err != nil {
		return false
	}
	defer c.Close()
	return c.hasEnvelope(ctx)
}

func (c *Capsule) hasEnvelope(ctx context.Context) bool {
	info, err := capsule.Stat(ctx, c, c.Size)
	return err == nil && info.IsCapsule
}
