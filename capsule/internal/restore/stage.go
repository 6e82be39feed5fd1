// Package restore puts items back on a disk, all or nothing.
//
// Everything is made in a private folder inside the destination, whose name
// marks it as partial, and is reached through open folders and not by path.
// Files are created exclusively, and links last, so nothing is written through
// a link or over another item, even where the file system folds names.
//
// What differs between systems is in folder_unix.go and folder_windows.go, and
// in the files named system_*.go.
package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// ErrCollision means that two items need the same name on this file system.
var ErrCollision = errors.New("another item has taken this name, perhaps because this file system ignores case or accents; extract --rename keeps the two apart")

// A Shortfall is a way in which an item does not come back as it was recorded.
type Shortfall struct {
	Name, Reason string
}

// Options adjust an extraction. They are described at capsule.ExtractOptions.
type Options struct {
	SameOwner, Rename bool
}

// A Stage is an extraction in progress.
type Stage struct {
	dir         string
	created     []string // the destination and its parents, where they are new
	root        *folder  // the destination
	partial     string   // the name of the staging folder
	staging     *folder
	stagingFile *os.File // the same, for syncing: it must be open before the first write
	placed      []string // moved from staging to the destination
	sameOwner   bool
	inheritsACL bool // the destination gives new items an access control list
	link        func(top *folder, existing, name string) error
	symlink     func(dir *folder, target, base string) error

	made    map[string]bool  // the folders so far
	folders []*evidence.Item // those of them that have metadata to restore
	// firstNames has, for a file with several names, the item whose content is written.
	firstNames map[string]*evidence.Item

	items []*evidence.Item // from the last call of Add, until FinishItems
	// linkSources maps each file to the name under which its content is written:
	// itself, or one that it is a hard link to.
	linkSources map[*evidence.Item]*evidence.Item

	renaming *renaming // nil unless Options.Rename is set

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

// Begin starts an extraction, and adds items to it. On success the Stage must be
// committed or discarded.
func Begin(ctx context.Context, dir string, items []*evidence.Item, opts Options) (*Stage, error) {
	s := &Stage{
		dir: dir, partial: atomicfile.PartialName(), sameOwner: opts.SameOwner, link: (*folder).link, symlink: (*folder).symlink,
		made: map[string]bool{"": true}, firstNames: map[string]*evidence.Item{},
	}
	if opts.Rename {
		s.renaming = new(renaming)
	}
	if err := s.begin(ctx, items); err != nil {
		return nil, errors.Join(err, s.Discard())
	}
	return s, nil
}

// Add makes the folders for items, which list each folder before what it holds,
// so that their files can be taken. A set adds the items of one member at a
// time, with FinishItems in between. A folder may then be listed again.
func (s *Stage) Add(ctx context.Context, items []*evidence.Item) error {
	if err := s.addNames(items); err != nil {
		return err
	}
	s.items, s.linkSources = items, s.findLinkSources(items)
	return s.makeFolders(ctx)
}

// HasFolder reports whether a folder has been made.
func (s *Stage) HasFolder(name string) bool { return s.made[name] }

// FinishItems makes the links among the items that were added last, whose files
// must all have been taken, and forgets those items.
func (s *Stage) FinishItems(ctx context.Context) error {
	err := s.makeLinks(ctx)
	s.items, s.linkSources = nil, nil
	return err
}

// makeDestination is os.MkdirAll that remembers what it made. Only afterwards
// is it certain which folder a path such as "new/../old" means.
func (s *Stage) makeDestination() error {
	for end := len(filepath.VolumeName(s.dir)) + 1; end <= len(s.dir); end++ {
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

func (s *Stage) begin(ctx context.Context, items []*evidence.Item) error {
	if err := s.makeDestination(); err != nil {
		return err
	}
	if err := s.makeStaging(); err != nil {
		return s.describe("", err)
	}
	return s.Add(ctx, items)
}

func (s *Stage) makeStaging() (err error) {
	s.root, err = openFolder(s.dir)
	if err != nil {
		return err
	}
	if err := s.root.mkdir(s.partial, 0o700); err != nil {
		return err
	}
	s.staging, err = s.root.openBelow(s.partial)
	if err != nil {
		return err
	}
	s.stagingFile, err = s.staging.self()
	s.inheritsACL = err == nil && passesOnACL(s.stagingFile)
	return err
}

func (s *Stage) makeFolders(ctx context.Context) error {
	cursor := Cursor{top: s.staging}
	defer cursor.Release()
	var mkdir func(name string, perm fs.FileMode) error
	mkdir = func(name string, perm fs.FileMode) error {
		if s.made[name] {
			return nil
		}
		s.made[name] = true
		parent, _ := names.Parent(name)
		if err := errors.Join(mkdir(parent, 0o777), ctx.Err()); err != nil {
			return err
		}
		return s.describe(name, cursor.at(s.path(name), func(dir *folder, base string) error { return dir.mkdir(base, perm) }))
	}
	for _, it := range s.items {
		path, _ := names.Parent(it.Name)
		perm := fs.FileMode(0o777)
		if it.Type == evidence.Folder && !it.Status.Omitted() {
			path = it.Name
			if !s.made[path] {
				s.folders = append(s.folders, it)
			}
			if it.HasMode {
				perm = 0o700 // private until it gets its own mode
			}
		}
		if err := mkdir(path, perm); err != nil {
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
	err = withoutPath(err)
	if errors.Is(err, fs.ErrExist) {
		err = ErrCollision
	}
	return fmt.Errorf("writing %s: %w", text.Quote(filepath.Join(s.dir, s.path(name))), err)
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

func (s *Stage) fellShort(it *evidence.Item, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.shortfalls = append(s.shortfalls, Shortfall{it.Name, reason})
}

// Commit makes the links, sets the folders' metadata, syncs, and moves the tree
// into place. It returns the shortfalls, sorted by name.
func (s *Stage) Commit(ctx context.Context) ([]Shortfall, error) {
	if err := s.FinishItems(ctx); err != nil {
		return nil, err
	}
	// Folders come last, since making an item changes its folder's time, and
	// those at the top only after the move, which needs them to be writable.
	if err := s.finishFolders(ctx, s.staging, false); err != nil {
		return nil, err
	}
	if err := errors.Join(atomicfile.SyncTree(s.stagingFile), ctx.Err()); err != nil {
		return nil, s.describe("", err)
	}
	if err := s.moveIntoPlace(); err != nil {
		return nil, err
	}
	if err := s.finishFolders(ctx, s.root, true); err != nil {
		return nil, err
	}
	// The mark goes last, so that no kill or power cut leaves a tree that only looks finished.
	if err := atomicfile.SyncDir(s.dir); err != nil {
		return nil, s.describe("", err)
	}
	if err := s.root.remove(s.partial, true); err != nil {
		return nil, s.describe("", err)
	}
	if err := atomicfile.SyncDir(s.dir); err != nil {
		return nil, s.describe("", err)
	}
	s.root.close()
	s.root, s.created = nil, nil
	slices.SortStableFunc(s.shortfalls, func(a, b Shortfall) int { return strings.Compare(a.Name, b.Name) })
	return slices.Compact(s.shortfalls), nil // every shard records a folder that was left out
}

func (s *Stage) moveIntoPlace() error {
	s.closeStaging()
	tops, err := namesIn(s.root, s.partial)
	if err != nil {
		return s.describe("", err)
	}
	slices.Sort(tops)
	for _, name := range tops {
		if _, _, err := s.root.lstat(name); err == nil {
			return s.describe(name, fs.ErrExist)
		}
		if err := atomicfile.Retry(func() error { return s.root.moveUp(s.partial, name) }); err != nil {
			return s.describe(name, err)
		}
		s.placed = append(s.placed, name)
	}
	return nil
}

// namesIn lists the folder base.
func namesIn(dir *folder, base string) ([]string, error) {
	f, err := dir.open(base)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return f.Readdirnames(-1)
}

func (s *Stage) closeStaging() {
	if s.staging != nil {
		s.staging.close()
	}
	s.staging, s.stagingFile = nil, nil
}
