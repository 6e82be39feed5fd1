// Package restore puts items back on a disk, all or nothing.
//
// Everything is made through an os.Root, in a folder inside the destination
// whose name marks it as partial. Files are created exclusively, and links
// last, so nothing is written through a link or over another item, even where
// the file system folds names.
package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// ErrCollision means that two items need the same name on this file system.
var ErrCollision = errors.New("another item has taken this name, perhaps because this file system ignores case or accents; extract the two one at a time")

// A Shortfall is a way in which an item does not come back as it was recorded.
type Shortfall struct {
	Name, Reason string
}

// A Stage is an extraction in progress.
type Stage struct {
	dir       string
	created   []string // the destination and its parents, where they are new
	root      *os.Root // the destination
	partial   string
	staging   *os.Root
	top       *os.File // the staging folder, open since before the first write
	placed    []string // moved from staging to the destination
	sameOwner bool
	link      func(root *os.Root, existing, name string) error

	items []*evidence.Item
	// carriers maps each file to the name under which its content is written:
	// itself, or one that it is a hard link to.
	carriers map[*evidence.Item]*evidence.Item

	mu         sync.Mutex
	shortfalls []Shortfall
}

// CheckDestination returns an error unless dir is new or empty.
func CheckDestination(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist) && dir != "":
		return nil
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is not a folder; name a new or empty folder", text.Quote(dir))
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	if held, _ := f.Readdirnames(1); len(held) > 0 {
		return fmt.Errorf("%s is not empty; name a new or empty folder", text.Quote(dir))
	}
	return nil
}

// Begin makes the folders for items, which list each folder before what it
// holds. On success the Stage must be committed or discarded.
func Begin(ctx context.Context, dir string, items []*evidence.Item, sameOwner bool) (*Stage, error) {
	if err := checkNames(items, runtime.GOOS); err != nil {
		return nil, err
	}
	s := &Stage{dir: dir, partial: atomicfile.PartialName(), items: items, sameOwner: sameOwner, carriers: findCarriers(items), link: (*os.Root).Link}
	if err := s.begin(ctx); err != nil {
		return nil, errors.Join(err, s.Discard())
	}
	return s, nil
}

// checkNames refuses up front what Windows would rename or misread.
func checkNames(items []*evidence.Item, system string) error {
	for _, it := range items {
		if system != "windows" || it.Status.Omitted() {
			continue
		}
		for element := range strings.SplitSeq(it.Name, "/") {
			if fault := names.WindowsFault(element); fault != "" {
				return fmt.Errorf("%s cannot be extracted on Windows: the name %s; extract the other paths by name, and read this one with cat", text.Quote(it.Name), fault)
			}
		}
	}
	return nil
}

// findCarriers picks the first of each file's names, which need not be the one
// that the inventory points to when only some items are extracted.
func findCarriers(items []*evidence.Item) map[*evidence.Item]*evidence.Item {
	first, carriers := map[string]*evidence.Item{}, make(map[*evidence.Item]*evidence.Item, len(items))
	for _, it := range items {
		if !it.Stored() {
			continue
		}
		file := cmp.Or(it.HardLink, it.Name)
		if first[file] == nil {
			first[file] = it
		}
		carriers[it] = first[file]
	}
	return carriers
}

// makeDestination is os.MkdirAll that remembers what it made. Only afterwards
// is it certain which folder a path such as "new/../old" means.
func (s *Stage) makeDestination() error {
	for end := 1; end <= len(s.dir); end++ {
		if end < len(s.dir) && !os.IsPathSeparator(s.dir[end]) {
			continue
		}
		if _, err := os.Stat(s.dir[:end]); errors.Is(err, fs.ErrNotExist) {
			if err := os.Mkdir(s.dir[:end], 0o777); err == nil {
				s.created = append(s.created, s.dir[:end])
			} else if !errors.Is(err, fs.ErrExist) { // another extraction may share a parent
				return err
			}
		}
	}
	return CheckDestination(s.dir)
}

func (s *Stage) begin(ctx context.Context) (err error) {
	if err := s.makeDestination(); err != nil {
		return err
	}
	if s.root, err = os.OpenRoot(s.dir); err != nil {
		return err
	}
	if err := s.root.Mkdir(s.partial, 0o700); err != nil {
		return s.describe("", err)
	}
	if s.staging, err = s.root.OpenRoot(s.partial); err != nil {
		return s.describe("", err)
	}
	if s.top, err = s.staging.Open("."); err != nil {
		return s.describe("", err)
	}
	cursor := Cursor{top: s.staging}
	defer cursor.Release()
	made := map[string]bool{"": true}
	var mkdir func(name string, perm fs.FileMode) error
	mkdir = func(name string, perm fs.FileMode) error {
		if made[name] {
			return nil
		}
		made[name] = true
		parent, _ := names.Parent(name)
		if err := errors.Join(mkdir(parent, 0o777), ctx.Err()); err != nil {
			return err
		}
		return s.describe(name, cursor.at(name, func(dir *os.Root, base string) error { return dir.Mkdir(base, perm) }))
	}
	for _, it := range s.items {
		folder, _ := names.Parent(it.Name)
		perm := fs.FileMode(0o777)
		if it.Type == evidence.Folder && !it.Status.Omitted() {
			if folder = it.Name; it.HasMode {
				perm = 0o700 // private until it gets its own mode
			}
		}
		if err := mkdir(folder, perm); err != nil {
			return err
		}
	}
	return nil
}

// describe names an item's final place in err, instead of the staging folder.
func (s *Stage) describe(name string, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		err = e.Err
	}
	if errors.Is(err, fs.ErrExist) {
		err = ErrCollision
	}
	return fmt.Errorf("writing %s: %w", text.Quote(filepath.Join(s.dir, name)), err)
}

func (s *Stage) fellShort(it *evidence.Item, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shortfalls = append(s.shortfalls, Shortfall{it.Name, reason})
}

// Commit makes the links, sets the folders' metadata, syncs, and moves the tree
// into place. It returns the shortfalls, sorted by name.
func (s *Stage) Commit(ctx context.Context) ([]Shortfall, error) {
	if err := s.makeLinks(ctx); err != nil {
		return nil, err
	}
	// Folders come last, since making an item changes its folder's time, and
	// those at the top only after the move, which needs them to be writable.
	if err := s.finishFolders(ctx, s.staging, false); err != nil {
		return nil, err
	}
	if err := errors.Join(atomicfile.SyncTree(s.top), s.top.Close(), ctx.Err()); err != nil {
		return nil, s.describe("", err)
	}
	tops, err := fs.ReadDir(s.staging.FS(), ".")
	if err != nil {
		return nil, s.describe("", err)
	}
	for _, top := range tops {
		name := top.Name()
		if _, err := s.root.Lstat(name); err == nil {
			return nil, s.describe(name, fs.ErrExist)
		}
		if err := atomicfile.Retry(func() error { return s.root.Rename(s.partial+"/"+name, name) }); err != nil {
			return nil, s.describe(name, err)
		}
		s.placed = append(s.placed, name)
	}
	if err := s.finishFolders(ctx, s.root, true); err != nil {
		return nil, err
	}
	// The mark goes last, so that no kill or power cut leaves a tree that only looks finished.
	if err := atomicfile.SyncDir(s.dir); err != nil {
		return nil, s.describe("", err)
	}
	if err := errors.Join(s.staging.Close(), s.root.Remove(s.partial)); err != nil {
		return nil, s.describe("", err)
	}
	if err := atomicfile.SyncDir(s.dir); err != nil {
		return nil, s.describe("", err)
	}
	_ = s.root.Close() // nothing was written through it
	s.root, s.created = nil, nil
	slices.SortStableFunc(s.shortfalls, func(a, b Shortfall) int { return strings.Compare(a.Name, b.Name) })
	return s.shortfalls, nil
}

// Discard removes all that the Stage made, unless it was committed.
func (s *Stage) Discard() (err error) {
	if s.root != nil {
		if s.staging != nil {
			_, _ = s.top.Close(), s.staging.Close()
		}
		err = s.removeMarked()
		_ = s.root.Close()
	}
	for _, dir := range slices.Backward(s.created) {
		_ = os.Remove(dir) // fails, rightly, if someone else has put a file there
	}
	s.root, s.created = nil, nil
	if err != nil {
		return fmt.Errorf("a partial extraction remains in %s: %w", text.Quote(s.dir), err)
	}
	return nil
}

// removeMarked keeps the mark, or puts it back, for as long as anything else is
// there. A tree that has lost its mark is whole, and without one it stays so.
func (s *Stage) removeMarked() error {
	if len(s.placed) > 0 {
		if err := s.root.Mkdir(s.partial, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	for _, name := range append(s.placed, s.partial) {
		if err := removeAll(s.root, name); err != nil {
			return err
		}
	}
	return nil
}

// removeAll also removes folders whose restored mode forbids it.
func removeAll(root *os.Root, name string) error {
	if root.RemoveAll(name) == nil {
		return nil
	}
	if info, err := root.Lstat(name); err == nil && info.IsDir() && root.Chmod(name, 0o700) == nil {
		if dir, err := root.Open(name); err == nil {
			held, _ := dir.Readdirnames(-1)
			_ = dir.Close()
			for _, child := range held {
				_ = removeAll(root, name+"/"+child) // what is left fails the call below
			}
		}
	}
	return root.RemoveAll(name)
}
