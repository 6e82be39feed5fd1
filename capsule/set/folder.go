package set

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/text"
)

// A Folder is the place of a set: a folder on a disk, or a prefix in an object
// store. Every name is one element of a path. Its methods may be called from
// several goroutines at once.
type Folder interface {
	// List returns what the folder holds. One that does not exist holds nothing.
	List(ctx context.Context) ([]Entry, error)
	// Open fails with an error that matches fs.ErrNotExist if there is no such file.
	Open(ctx context.Context, name string) (File, error)
	// Create starts a file, which appears only when it is committed. Unless replace
	// is set, an existing file is an error that matches fs.ErrExist, now or at Commit.
	Create(ctx context.Context, name string, replace bool) (NewFile, error)
	Remove(ctx context.Context, name string) error
	// Sub returns a folder within this one, which need not exist yet.
	Sub(name string) Folder
	// String names the folder in messages.
	String() string
}

// An Entry is a file or a folder within a Folder.
type Entry struct {
	Name     string
	IsFolder bool
}

// A File is a member that is open for reading.
type File interface {
	io.ReaderAt
	io.Closer
	Size() int64
}

// A NewFile is a member that is being written. If it is also a capsule.Output,
// a Portable capsule can be written to it without data descriptors.
type NewFile interface {
	io.Writer
	Commit() error
	// Discard drops the file, unless it has been committed.
	Discard()
}

// Dir returns the Folder at a path on the disk. It is made when it is first written to.
func Dir(path string) Folder { return &localFolder{path: path} }

type localFolder struct {
	path    string
	err     error // why the path may not be used
	private bool  // new files are for their owner alone
}

// privateIf returns a folder whose new files are private, where the storage has modes.
func privateIf(private bool, folder Folder) Folder {
	if local, ok := folder.(*localFolder); ok && private {
		return &localFolder{path: local.path, err: local.err, private: true}
	}
	return folder
}

func (d *localFolder) String() string { return d.path }

// join does not clean the path, which would misread "link/../name".
func (d *localFolder) join(name string) (string, error) {
	path := strings.TrimSuffix(d.path, string(filepath.Separator)) + string(filepath.Separator) + name
	if d.err == nil && (!filepath.IsLocal(name) || filepath.Base(name) != name) {
		return path, fmt.Errorf("this system cannot have a file named %s: %w", text.Quote(name), fs.ErrNotExist)
	}
	return path, d.err
}

func (d *localFolder) Sub(name string) Folder {
	path, err := d.join(name)
	return &localFolder{path: path, err: err}
}

func (d *localFolder) List(context.Context) ([]Entry, error) {
	if d.err != nil {
		return nil, nil
	}
	found, err := os.ReadDir(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	entries := make([]Entry, len(found))
	for i, e := range found {
		entries[i] = Entry{Name: e.Name(), IsFolder: e.IsDir()}
		if e.Type() == fs.ModeSymlink { // members may be kept on other disks
			target, err := os.Stat(d.Sub(e.Name()).String())
			entries[i].IsFolder = err == nil && target.IsDir()
		}
	}
	return entries, err
}

func (d *localFolder) Open(_ context.Context, name string) (File, error) {
	path, err := d.join(name)
	if err != nil {
		return nil, err
	}
	// Look first, because opening a named pipe would wait for a writer.
	info, err := os.Stat(path)
	if folder, folderErr := os.Stat(d.path); err == nil && !info.Mode().IsRegular() || folderErr == nil && !folder.IsDir() {
		return nil, fmt.Errorf("%s is not a regular file: %w", text.Quote(path), fs.ErrNotExist)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err = f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return localFile{f, info.Size()}, nil
}

type localFile struct {
	*os.File
	size int64
}

func (f localFile) Size() int64 { return f.size }

// make creates the folder and those above it, so that they survive a power cut.
func (d *localFolder) make() (fs.FileInfo, error) {
	if d.err != nil {
		return nil, d.err
	}
	if info, err := os.Stat(d.path); !errors.Is(err, fs.ErrNotExist) {
		return info, err
	}
	parent, _ := filepath.Split(strings.TrimRightFunc(d.path, func(r rune) bool { return r == '/' || r == filepath.Separator }))
	if parent != "" && parent != d.path {
		if _, err := (&localFolder{path: parent}).make(); err != nil {
			return nil, err
		}
	}
	if err := os.Mkdir(d.path, 0o777); err != nil && !errors.Is(err, fs.ErrExist) { // another shard may be quicker
		return nil, err
	}
	if err := atomicfile.SyncDir(parent + "."); err != nil {
		return nil, err
	}
	return os.Stat(d.path)
}

func (d *localFolder) Create(_ context.Context, name string, replace bool) (NewFile, error) {
	path, err := d.join(name)
	if err != nil {
		return nil, err
	}
	if _, err := d.make(); err != nil {
		return nil, err
	}
	mode := fs.FileMode(0o666)
	if d.private {
		mode = 0o600
	}
	f, err := atomicfile.Create(path, mode, replace)
	if err != nil {
		return nil, err
	}
	return newLocalFile{f, io.NewOffsetWriter(f, 0)}, nil
}

type newLocalFile struct {
	*atomicfile.File
	io.Writer
}

func (d *localFolder) Remove(_ context.Context, name string) error {
	path, err := d.join(name)
	if err != nil {
		return err
	}
	return os.Remove(path)
}
