package evidence

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"
)

// A tree is a folder on a disk or an fs.FS. Paths are relative to its top, ".".
type tree interface {
	// stat follows a link at the end of path only if follow is set.
	stat(path string, follow bool) (fileStat, error)
	// attributes returns those that it could read, also with an error.
	attributes(path string, follow bool) ([]Attribute, error)
	list(path string, folder *Item) (listing, error)
	readLink(path string) (string, error)
	// open never blocks, and follows a link only if the item says so.
	open(path string, file *Item) (handle, error)
}

// A listing is what a folder holds.
type listing interface {
	// nextNames returns the next names in sorted order, and whether more follow.
	// It needs the folder to be open: a new listing is, and resume opens it again.
	nextNames() (names []string, more bool, err error)
	// stat describes one of the names. It can be called side by side, between
	// resume and pause.
	stat(name string) (fileStat, error)
	// pause gives up the folder's descriptor, so that a walk needs only one
	// however deep it goes. resume gets it back, unless it is still held.
	pause()
	resume() error
}

// namesPerPass bounds the memory for one folder. A larger one is read several times.
var namesPerPass = 500_000

// A nameReader is an open folder.
type nameReader interface {
	Readdirnames(n int) ([]string, error)
}

// An openFolder is the part of a listing that is the same on every system.
type openFolder struct {
	dir interface { // nil while paused
		nameReader
		io.Closer
	}
	last string // of the names given so far
}

func (f *openFolder) nextNames() ([]string, bool, error) {
	names, more, err := smallestNames(f.dir, f.last)
	if more {
		f.last = names[len(names)-1]
	}
	return names, more, err
}

func (f *openFolder) pause() {
	if f.dir != nil {
		_ = f.dir.Close() // it was only read
		f.dir = nil
	}
}

// smallestNames reads a folder to its end. It returns, in order, the first
// namesPerPass of the names that sort after the given one, and whether there are more.
func smallestNames(dir nameReader, after string) (sorted []string, more bool, err error) {
	for atEnd := false; !atEnd; {
		some, err := dir.Readdirnames(1024)
		atEnd = errors.Is(err, io.EOF)
		if err != nil && !atEnd {
			return nil, false, err
		}
		for _, name := range some {
			if name > after && (!more || name < sorted[namesPerPass-1]) {
				sorted = append(sorted, name)
			}
		}
		if atEnd || len(sorted) >= namesPerPass+namesPerPass/2 {
			slices.Sort(sorted)
			sorted = slices.Compact(sorted) // a name that is renamed meanwhile can come twice
			if len(sorted) > namesPerPass {
				sorted, more = slices.Delete(sorted, namesPerPass, len(sorted)), true
			}
		}
	}
	return sorted, more, nil
}

// A handle is an open file.
type handle interface {
	io.ReadCloser
	io.ReaderAt
	stat() (fileStat, error)
}

// A fileStat is what stat tells of an item.
type fileStat struct {
	mode                  fs.FileMode
	hasMode, hasOwner     bool
	mountPoint            bool // false also where the system does not tell
	placeholder           bool // its content is elsewhere, and to read it would download it
	uid, gid              uint32
	size                  int64
	holes                 int64 // the part of size that has no blocks
	modTime, changeTime   time.Time
	accessTime, birthTime time.Time
	id                    fileID
}

// fileID tells one file from another. It is zero where that cannot be told.
type fileID struct {
	device, inode uint64
	manyNames     bool
	allocated     bool // it takes up blocks, as the made-up files of /proc and /sys do not
}

func (id fileID) same(other fileID) bool { return id.device == other.device && id.inode == other.inode }

func (s fileStat) itemType() Type {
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
func (s fileStat) describes(it *Item) bool {
	return s.mode.IsRegular() && s.size == it.Size && s.id.same(it.id) &&
		s.modTime.Equal(it.ModTime) && s.changeTime.Equal(it.ChangeTime)
}

type fsTree struct{ fsys fs.FS }

func fromFileInfo(info fs.FileInfo, err error) (fileStat, error) {
	if err != nil {
		return fileStat{}, err
	}
	// Many an fs.FS leaves the permissions at zero, meaning that it has none.
	return fileStat{mode: info.Mode(), hasMode: info.Mode().Perm() != 0, size: info.Size(), modTime: info.ModTime()}, nil
}

func (t fsTree) stat(path string, follow bool) (fileStat, error) {
	if follow {
		return fromFileInfo(fs.Stat(t.fsys, path))
	}
	return fromFileInfo(fs.Lstat(t.fsys, path))
}

func (fsTree) attributes(string, bool) ([]Attribute, error) { return nil, nil }

func (t fsTree) list(path string, _ *Item) (listing, error) {
	entries, err := fs.ReadDir(t.fsys, path)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return fsListing(entries), err
}

func (t fsTree) readLink(path string) (string, error) { return fs.ReadLink(t.fsys, path) }

func (t fsTree) open(path string, _ *Item) (handle, error) {
	f, err := t.fsys.Open(path)
	return fsFile{f}, err
}

type fsListing []fs.DirEntry

func (l fsListing) nextNames() ([]string, bool, error) {
	all := make([]string, len(l))
	for i, entry := range l {
		all[i] = entry.Name()
	}
	return all, false, nil
}

func (l fsListing) stat(name string) (fileStat, error) {
	i, _ := slices.BinarySearchFunc(l, name, func(entry fs.DirEntry, name string) int { return strings.Compare(entry.Name(), name) })
	return fromFileInfo(l[i].Info())
}

func (fsListing) pause() {}

func (fsListing) resume() error { return nil }

type fsFile struct{ fs.File }

func (f fsFile) stat() (fileStat, error) { return fromFileInfo(f.Stat()) }

func (f fsFile) ReadAt(p []byte, off int64) (int, error) {
	if r, ok := f.File.(io.ReaderAt); ok {
		return r.ReadAt(p, off)
	}
	return 0, errors.ErrUnsupported
}
