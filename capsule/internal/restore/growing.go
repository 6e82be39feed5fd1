package restore

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"
	"syscall"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
)

// A Growing is a Stage whose items are not known in advance, and whose files can
// be taken back once their content has proved to be wrong. It is safe for
// concurrent use until Commit.
type Growing struct {
	stage *Stage

	mu      sync.Mutex
	cursor  Cursor
	folders []string        // all that were made, each before what it holds
	listed  map[string]bool // for each of those, whether it is an item
	late    map[string]bool // the names of links and special files, which Commit makes
}

// BeginGrowing is Begin without items.
func BeginGrowing(ctx context.Context, dir string, opts Options) (*Growing, error) {
	stage, err := Begin(ctx, dir, nil, opts)
	if err != nil {
		return nil, err
	}
	return &Growing{stage: stage, cursor: Cursor{top: stage.staging}, listed: map[string]bool{}, late: map[string]bool{}}, nil
}

// Path returns the place within the destination of an item that has been added.
func (g *Growing) Path(name string) string { return g.stage.path(name) }

// A nameError says that an item cannot have its name on this system.
type nameError struct{ error }

// IsNameFault reports whether err is about one item's name, so that other items can still be written.
func IsNameFault(err error) bool {
	_, refused := errors.AsType[nameError](err)
	return refused || slices.ContainsFunc([]error{ErrCollision, syscall.ENAMETOOLONG, syscall.ENOTDIR, syscall.EILSEQ, syscall.EINVAL},
		func(fault error) bool { return errors.Is(err, fault) })
}

// prepare checks an item's name, and makes the folders above it. g.mu must be held.
func (g *Growing) prepare(it *evidence.Item) error {
	if err := g.stage.addNames([]*evidence.Item{it}); err != nil {
		return nameError{err}
	}
	if g.late[it.Name] {
		return g.stage.describe(it.Name, fs.ErrExist)
	}
	parent, _ := names.Parent(it.Name)
	return g.makeFolder(parent, 0o777)
}

func (g *Growing) makeFolder(name string, perm fs.FileMode) error {
	if _, made := g.listed[name]; made || name == "" {
		return nil
	}
	parent, _ := names.Parent(name)
	if err := g.makeFolder(parent, 0o777); err != nil {
		return err
	}
	err := fs.ErrExist
	if !g.late[name] {
		err = g.cursor.at(g.Path(name), func(dir *folder, base string) error { return dir.mkdir(base, perm) })
	}
	if err == nil {
		g.folders, g.listed[name] = append(g.folders, name), false
	}
	return g.stage.describe(name, err)
}

// Add adds an item that has no content. added is false for a folder that has been added before.
func (g *Growing) Add(it *evidence.Item) (added bool, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case it.Status.Omitted():
	case it.Type != evidence.Folder:
		err = g.reserve(it)
	case g.listed[it.Name]:
		return false, nil
	default:
		err = g.addFolder(it)
	}
	if err == nil {
		g.stage.items = append(g.stage.items, it)
	}
	return err == nil, err
}

func (g *Growing) addFolder(it *evidence.Item) error {
	perm := fs.FileMode(0o777)
	if it.HasMode {
		perm = 0o700 // private until it gets its own mode
	}
	if err := g.prepare(it); err != nil {
		return err
	}
	if err := g.makeFolder(it.Name, perm); err != nil {
		return err
	}
	g.listed[it.Name], g.stage.folders = true, append(g.stage.folders, it)
	return nil
}

// reserve keeps a name free for an item that Commit will make.
func (g *Growing) reserve(it *evidence.Item) error {
	if err := g.prepare(it); err != nil {
		return err
	}
	err := g.cursor.at(g.Path(it.Name), func(dir *folder, base string) error {
		_, _, err := dir.lstat(base)
		return err
	})
	if err == nil {
		err = fs.ErrExist
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return g.stage.describe(it.Name, err)
	}
	g.late[it.Name] = true
	return nil
}

// AddLink adds a further name for a file that has been kept.
func (g *Growing) AddLink(it, source *evidence.Item) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.reserve(it); err != nil {
		return err
	}
	g.stage.items, g.stage.linkSources[it] = append(g.stage.items, it), source
	return nil
}

// Try creates a file with what fill writes. If fill accepts it, it gets its
// metadata. If not, it is still there, and the caller must Move or Remove it.
func (g *Growing) Try(c *Cursor, it *evidence.Item, fill func(io.Writer) (accepted bool, err error)) (accepted bool, err error) {
	g.mu.Lock()
	err = g.prepare(it)
	g.mu.Unlock()
	if err != nil {
		return false, err
	}
	s := g.stage
	c.top = s.staging
	var fillErr error
	var created bool
	err = c.at(g.Path(it.Name), func(dir *folder, base string) error {
		f, err := dir.create(base, firstMode(it))
		if err != nil {
			return err
		}
		created = true
		w := sparseWriter{f: f}
		accepted, fillErr = fill(pipeline.WriterFunc(func(p []byte) error { return s.describe(it.Name, w.write(p)) }))
		err = w.finish()
		if accepted && fillErr == nil && err == nil {
			err = s.setMetadata(node{dir, base, f}, it)
		}
		return errors.Join(err, atomicfile.SyncFile(f), f.Close())
	})
	if fillErr == nil {
		fillErr = s.describe(it.Name, err)
	}
	if fillErr != nil && created {
		// The caller may go on after this error, so nothing unchecked may stay.
		if err := g.Remove(c, it); err != nil {
			return false, errors.New(fillErr.Error() + "; " + err.Error())
		}
	}
	if accepted && fillErr == nil && it.Status != evidence.Whole {
		s.fellShort(it, describeStatus(it))
	}
	return accepted && fillErr == nil, fillErr
}

// Keep is Try for content that is accepted whatever it is.
func (g *Growing) Keep(c *Cursor, it *evidence.Item, fill func(io.Writer) error) error {
	_, err := g.Try(c, it, func(w io.Writer) (bool, error) { return true, fill(w) })
	return err
}

// Remove removes a file that was not accepted. Its error is never a name fault.
func (g *Growing) Remove(c *Cursor, it *evidence.Item) error {
	err := c.at(g.Path(it.Name), func(dir *folder, base string) error { return dir.remove(base, false) })
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return errors.New(g.stage.describe(it.Name, err).Error())
}

// Move gives the content of a file that was not accepted to another item, which has no metadata.
func (g *Growing) Move(c *Cursor, rejected, to *evidence.Item) error {
	// An empty file claims the name, and shows which mode a new file gets there.
	if err := g.Keep(c, to, func(io.Writer) error { return nil }); err != nil {
		return err
	}
	err := c.at(g.Path(to.Name), func(dir *folder, base string) error {
		mode, err := withOpen(dir, base, func(n node) (fs.FileMode, error) {
			mode, _, err := n.stat()
			return mode, err
		})
		if err != nil {
			return err
		}
		if err := g.stage.staging.rename(g.Path(rejected.Name), g.Path(to.Name)); err != nil {
			return err
		}
		_, err = withOpen(dir, base, func(n node) (fs.FileMode, error) { return mode, n.setMode(mode) })
		if unsupported(err) {
			return nil
		}
		return err
	})
	return g.stage.describe(to.Name, err)
}

func withOpen(dir *folder, base string, use func(node) (fs.FileMode, error)) (fs.FileMode, error) {
	f, err := dir.open(base)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	return use(node{dir, base, f})
}

// Commit is Stage.Commit. It first removes the folders that were made only for
// files that have gone, and closes those named by private to other users.
func (g *Growing) Commit(ctx context.Context, private ...string) ([]Shortfall, error) {
	holdsLate := map[string]bool{}
	for name := range g.late {
		parent, _ := names.Parent(name)
		holdsLate[parent] = true
	}
	for _, name := range slices.Backward(g.folders) {
		// Removing fails, rightly, for a folder that holds anything.
		stays := g.listed[name] || holdsLate[name] || g.cursor.at(g.Path(name), func(dir *folder, base string) error { return dir.remove(base, true) }) != nil
		if stays && slices.Contains(private, name) {
			g.stage.folders = slices.Insert(g.stage.folders, 0, &evidence.Item{Name: name, Type: evidence.Folder, HasMode: true, Mode: 0o700})
		}
	}
	g.cursor.Release()
	return g.stage.Commit(ctx)
}

// Discard is Stage.Discard.
func (g *Growing) Discard() error {
	g.cursor.Release()
	return g.stage.Discard()
}
