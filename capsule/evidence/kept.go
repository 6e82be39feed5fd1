package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// KeepPaths is like a Path for each of paths, but each keeps its whole path
// under Root, less a leading "/". One that holds ".." goes by its absolute
// path. The folders on the way are recorded, without what else they hold. An
// item is taken once, however often it is named.
func KeepPaths(paths ...string) Source { return Source{name: ".", kept: &keptPaths{paths: paths}} }

// List is KeepPaths for paths that a program such as find has listed. Each is
// treated as if it were found in a folder: a link is recorded and not followed,
// and a pipe or a device is never opened. For Options.Exclude and
// Options.OneFileSystem, the source is the deepest folder that holds them all.
func List(paths ...string) Source {
	return Source{name: ".", kept: &keptPaths{paths: paths, listed: true}}
}

type keptPaths struct {
	paths  []string
	listed bool
}

// A keptPath is one path of KeepPaths or List.
type keptPath struct {
	path   string // relative to its origin, and clean
	listed bool   // it is from List
}

// keptOrigins sorts kept paths into origins: one for the absolute paths of each
// volume, and one for the relative paths.
type keptOrigins map[[2]string]*origin

// add returns the origins that are new.
func (known keptOrigins) add(s Source) (added []*origin, err error) {
	here, _ := os.Getwd() // only to tell whether relative paths are in effect absolute
	for _, given := range s.kept.paths {
		base, relative, err := splitKeptPath(given, here)
		if err != nil {
			return nil, err
		}
		key := [2]string{s.name, base}
		o := known[key]
		if o == nil {
			// On Windows, C:\Users becomes C/Users, and \\host\share\x becomes host/share/x.
			o = &origin{Source: Source{name: path.Join(s.name, volumeFolder(base)), path: base, tree: newDisk(base)}}
			known[key] = o
			added = append(added, o)
		}
		o.paths = append(o.paths, keptPath{relative, s.kept.listed})
		if s.kept.listed {
			o.listTop = commonPath(cmp.Or(o.listTop, relative), relative)
		}
	}
	return added, nil
}

// splitKeptPath returns the folder that a path starts from, and the rest.
func splitKeptPath(given, here string) (base, relative string, err error) {
	switch {
	case given == "":
		return "", "", errors.New("an empty path names nothing")
	case strings.Contains(given, "\x00"):
		return "", "", fmt.Errorf("%s cannot be a name in a capsule", text.Quote(given))
	}
	goesUp := strings.Contains("/"+filepath.ToSlash(given)+"/", "/../")
	startsHere := filepath.VolumeName(given) == "" && !os.IsPathSeparator(given[0])
	if startsHere && !goesUp && here != "/" {
		return ".", path.Clean(filepath.ToSlash(given)), nil
	}
	absolute, err := absolutePath(given)
	if err != nil {
		return "", "", err
	}
	base, relative = splitVolume(absolute)
	return base, cmp.Or(strings.TrimPrefix(filepath.ToSlash(relative), "/"), "."), nil
}

// commonPath returns the deepest path that both a and b are at or below.
func commonPath(a, b string) string {
	for a != "" && !isAtOrBelow(b, a) {
		a, _ = names.Parent(a)
	}
	return cmp.Or(a, ".")
}

func isAtOrBelow(name, folder string) bool {
	rest, ok := strings.CutPrefix(name, folder)
	return ok && (rest == "" || rest[0] == '/')
}

// sortKeptPaths puts paths in the order of a walk, and drops repeats. A path
// that is both named and listed counts as named.
func sortKeptPaths(paths []keptPath) []keptPath {
	slices.SortFunc(paths, func(a, b keptPath) int {
		switch {
		case a.path != b.path:
			return compareInWalkOrder(a.path, b.path)
		case a.listed == b.listed:
			return 0
		case b.listed:
			return -1
		}
		return 1
	})
	return slices.CompactFunc(paths, func(a, b keptPath) bool { return a.path == b.path })
}

// compareInWalkOrder sorts element by element, so that "a/b" comes before "a.b".
func compareInWalkOrder(a, b string) int {
	switch {
	case a == b:
		return 0
	case a == ".":
		return -1
	case b == ".":
		return 1
	}
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == b[i]:
		case a[i] == '/':
			return -1
		case b[i] == '/':
			return 1
		default:
			return cmp.Compare(a[i], b[i])
		}
	}
	return cmp.Compare(len(a), len(b))
}

// childQueue merges what a folder holds with the kept paths below it.
type childQueue struct {
	prefix string     // the folder's path and a slash, or empty at the top
	found  []string   // sorted
	kept   []keptPath // sorted
}

func (q *childQueue) remaining() int { return len(q.found) + len(q.kept) }

// next returns the first remaining name, and a node that says how it was reached.
func (q *childQueue) next() (base string, n node) {
	if len(q.kept) > 0 {
		base, _, _ = strings.Cut(q.kept[0].path[len(q.prefix):], "/")
	}
	if len(q.found) > 0 && (base == "" || q.found[0] <= base) {
		base, q.found, n.found = q.found[0], q.found[1:], true
	}
	if len(q.kept) == 0 {
		return base, n
	}
	child := q.prefix + base
	if q.kept[0].path == child {
		n.named, n.listed = !q.kept[0].listed, q.kept[0].listed
		q.kept = q.kept[1:]
	}
	count := 0
	for count < len(q.kept) && isAtOrBelow(q.kept[count].path, child) {
		count++
	}
	n.below, q.kept = q.kept[:count], q.kept[count:]
	return base, n
}
