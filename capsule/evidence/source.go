package evidence

import (
	"bytes"
	"io"
	"io/fs"
	"path"
	"strings"
)

// A Source is something to be sealed.
type Source struct {
	name   string // under Root; "." for Root itself
	path   string // on the disk, if it is there
	tree   tree
	stream io.Reader
	size   int64      // of a stream, if known
	kept   *keptPaths // for KeepPaths and List
}

// Path is a file or folder on the disk. It goes under Root by its last
// element; "." and "/" give their contents.
//
// The path itself is followed and read, so a block device or a pipe becomes one
// file, and a link gives what it leads to, as Item.Followed then records.
// Within a folder, links are recorded and not followed, and pipes,
// sockets and devices are recorded and never opened.
func Path(name string) Source {
	base := lastElement(name)
	if base == ".." {
		if absolute, err := absolutePath(name); err == nil {
			base = lastElement(absolute)
		}
	}
	return Source{name: base, path: name, tree: newDisk(name)}
}

// FS is the whole of fsys, as the folder name under Root; "." gives its
// contents. Of the metadata, only modes and modification times are known.
func FS(name string, fsys fs.FS) Source { return Source{name: name, tree: fsTree{fsys}} }

// Bytes is one file. Its name may have several elements, as in "notes/day1.md".
func Bytes(name string, data []byte) Source {
	return Source{name: name, stream: bytes.NewReader(data), size: int64(len(data))}
}

// Reader is one file, read from r to its end. A seal that is cancelled returns
// without waiting for a Read that blocks.
func Reader(name string, r io.Reader) Source { return Source{name: name, stream: r} }

// As returns s under another name.
func (s Source) As(name string) Source {
	s.name = name
	return s
}

// Name returns the path that s takes within a capsule.
func (s Source) Name() string { return path.Join(Root, s.name) }

// validName allows any bytes in a name but NUL, unlike fs.ValidPath.
func validName(name string) bool {
	for element := range strings.SplitSeq(name, "/") {
		if element == "" || element == "." || element == ".." {
			return false
		}
	}
	return !strings.Contains(name, "\x00")
}

// An origin is a Source during and after the walk. Paths that are kept as they
// were given share one origin: the folder that they are relative to.
type origin struct {
	Source
	paths    []keptPath // sorted; nil for any other kind of source
	listTop  string     // the deepest path that all those of a List are at or below
	root     string     // the Name of its top item
	absolute string     // the Source's path, if it has one
}

// relative returns an item's path within the tree, "." for its top.
func (o *origin) relative(name string) string {
	if name == o.root {
		return "."
	}
	return name[len(o.root)+1:]
}

// location returns where an item is, as the user would name it.
func (o *origin) location(name string) string {
	if o.path == "" {
		return name
	}
	return joinPath(o.path, o.relative(name))
}
