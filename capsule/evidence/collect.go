package evidence

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
)

// ErrChanged means that a file changed, or was replaced, during the seal.
var ErrChanged = errors.New("modified or replaced during the seal")

// An ItemError is a failure to read one item, of the kind that KeepGoing records instead.
type ItemError struct {
	Path string // on the disk, or else within the capsule
	Err  error
}

func (e *ItemError) Error() string { return strconv.Quote(e.Path) + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *ItemError) Unwrap() error { return e.Err }

// Options adjust Collect.
type Options struct {
	// Exclude lists glob patterns, in which ** crosses folders. One without a
	// slash matches a name at any depth. One with a slash matches a whole path:
	// below a source, below Root, or as it is on the disk. One that ends in a
	// slash matches folders only. What is excluded is recorded, but an excluded
	// folder is not entered.
	Exclude []string
	// KeepGoing records an item that is unreadable, missing or changing, where
	// otherwise Collect or the seal would fail with an *ItemError.
	KeepGoing bool
}

// A Collection is what Collect found, not yet read. It serves for one seal,
// which fills in the items.
type Collection struct {
	// Items has each folder before what it holds. Setting a file's Status to
	// Excluded before the seal leaves it out.
	Items []*Item
	// Warnings are about names that other systems cannot hold, and patterns
	// that matched nothing.
	Warnings []string

	keepGoing bool
	sources   []SourcePath
	zstNames  map[string]bool // the items whose own names end in .zst
	ownersMu  sync.Mutex
	owners    map[[2]uint32]*Owner
}

// Collect walks the sources and notes each item, without reading any content.
func Collect(ctx context.Context, opts Options, sources ...Source) (*Collection, error) {
	excludes, err := compileExcludes(opts.Exclude)
	if err != nil {
		return nil, err
	}
	w := &walker{
		Collection: &Collection{keepGoing: opts.KeepGoing, zstNames: map[string]bool{}, owners: map[[2]uint32]*Owner{}},
		excludes:   excludes,
		claims:     map[string]*origin{},
	}
	for _, source := range sources {
		if err := w.addSource(ctx, source); err != nil {
			return nil, err
		}
	}
	w.Warnings = append(portabilityWarnings(w.Items), excludes.unused()...)
	return w.Collection, nil
}

type walker struct {
	*Collection
	excludes excludes
	// claims maps the names that sources could clash on to their source, or to
	// nil for a folder that is only implied by a longer name.
	claims  map[string]*origin
	hasRoot bool
}

func (w *walker) addSource(ctx context.Context, s Source) error {
	// A name that the caller made up must be one that a file system can give back.
	tooLong := func(element string) bool { return len(element) > 255 }
	if !validName(s.name) && (s.name != "." || s.tree == nil) || s.name != filepath.Base(s.path) && slices.ContainsFunc(strings.Split(s.name, "/"), tooLong) {
		return fmt.Errorf("%s cannot be a name in a capsule", text.Quote(s.name))
	}
	o := &origin{Source: s, root: s.Name()}
	top, topErr := status{size: s.size}, error(nil)
	if s.tree != nil {
		top, topErr = s.tree.top()
	}
	if s.name == "." && (topErr != nil || !top.mode.IsDir()) {
		return fmt.Errorf("%s is not a folder that can be read", text.Quote(s.path))
	}
	if s.path != "" {
		var err error
		if o.absolute, err = absolutePath(s.path); err != nil {
			return err
		}
		w.sources = append(w.sources, SourcePath{Name: o.root, Path: o.absolute})
		if topErr == nil && !top.mode.IsDir() && !top.mode.IsRegular() {
			// The node's own mode and times say nothing of what flows through it.
			o.tree, top = nil, status{mode: 0o600, hasMode: true}
		}
	}
	it := new(Item)
	w.prepare(it, o, o.root, top, topErr)
	return w.add(ctx, it, topErr)
}

// claim reserves a name at the top of a source, and adds the folders that it implies.
func (w *walker) claim(o *origin, name string, implied bool) error {
	other, taken := w.claims[name]
	switch {
	case name == Root || taken && implied && other == nil:
		return nil
	case taken:
		first := name
		if other != nil {
			first = other.location(name)
		}
		return fmt.Errorf("%s and %s would both become %s; rename one, or seal a folder that holds both",
			text.Quote(first), text.Quote(o.location(max(name, o.root))), text.Quote(name))
	}
	parent, _ := names.Parent(name)
	if err := w.claim(o, parent, true); err != nil {
		return err
	}
	if w.claims[name] = o; implied {
		w.claims[name] = nil
		w.append(&Item{Name: name, Type: Folder})
	}
	return nil
}

func (w *walker) append(it *Item) {
	if strings.HasSuffix(it.Name, zstdSuffix) {
		w.zstNames[it.Name] = true
	}
	switch {
	case it.Name != Root:
		w.Items = append(w.Items, it)
	case !w.hasRoot:
		w.hasRoot, w.Items = true, slices.Insert(w.Items, 0, it)
	}
}

// prepare fills in an item from the outcome of its stat.
func (w *walker) prepare(it *Item, o *origin, name string, s status, err error) {
	*it = Item{Name: name, Type: Unknown, Entry: names.Escape(name), origin: o}
	if err == nil {
		w.note(it, s)
	}
}

// add takes in a prepared item, whose stat ended with err, and all below it.
func (w *walker) add(ctx context.Context, it *Item, err error) error {
	o, name, entry := it.origin, it.Name, it.Entry
	if parent, _ := names.Parent(name); name == o.root || parent == Root {
		if err := w.claim(o, name, false); err != nil {
			return err
		}
	}
	var children []Item
	var errs []error
	it.Entry = ""
	switch pattern := w.excludes.match(it); {
	case pattern != "":
		it.Status, it.Detail, err = Excluded, pattern, nil
	case err != nil:
	case len(entry) > zipfile.MaxName:
		err = fmt.Errorf("its path in the capsule would be over the limit of %d bytes", zipfile.MaxName)
	case it.Type == File:
		it.Entry = entry
	case it.Type == Symlink:
		it.Target, err = o.tree.readLink(o.relative(name))
	case it.Type == Folder:
		children, errs, err = w.list(ctx, it)
	case it.Type == Unknown:
		err = errors.New("its type is not known")
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil && name == Root: // it must stay a folder, for the sake of the other sources
		return fmt.Errorf("%s: %w", text.Quote(o.location(name)), cause(err))
	case err != nil:
		if err := w.fail(it, Unreadable, err); err != nil {
			return err
		}
	}
	w.append(it)
	w.Items = slices.Grow(w.Items, len(children))
	for i := range children {
		if err := w.add(ctx, &children[i], errs[i]); err != nil {
			return err
		}
	}
	return nil
}

// list prepares what a folder holds, on several cores if that is much.
func (w *walker) list(ctx context.Context, folder *Item) (children []Item, errs []error, err error) {
	l, err := folder.origin.tree.list(folder.origin.relative(folder.Name), folder)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = l.close() }() // only read from
	const batch = 128
	children, errs = make([]Item, len(l.names)), make([]error, len(l.names))
	prepare := func(_ context.Context, _ *struct{}, part int) error {
		for i := part * batch; i < min(len(children), (part+1)*batch); i++ {
			var s status
			s, errs[i] = l.stat(i)
			w.prepare(&children[i], folder.origin, folder.Name+"/"+l.names[i], s, errs[i])
		}
		return nil
	}
	if len(children) <= batch {
		return children, errs, prepare(ctx, nil, 0)
	}
	return children, errs, pipeline.Each(ctx, pipeline.Workers(), (len(children)+batch-1)/batch, prepare)
}

// note copies what stat told into it.
func (c *Collection) note(it *Item, s status) {
	it.Type, it.id = s.itemType(), s.id
	it.Mode, it.HasMode = s.mode&keptModeBits, s.hasMode
	it.ModTime, it.ChangeTime = s.modTime, s.changeTime
	if it.Type == File {
		it.Size = s.size
	}
	if s.hasOwner {
		it.Owner = c.owner(s.uid, s.gid)
	}
}

// owner looks up each pair once.
func (c *Collection) owner(uid, gid uint32) *Owner {
	c.ownersMu.Lock()
	defer c.ownersMu.Unlock()
	o := c.owners[[2]uint32{uid, gid}]
	if o == nil {
		o = &Owner{UID: uid, GID: gid}
		if u, err := user.LookupId(strconv.FormatUint(uint64(uid), 10)); err == nil {
			o.User = u.Username
		}
		if g, err := user.LookupGroupId(strconv.FormatUint(uint64(gid), 10)); err == nil {
			o.Group = g.Name
		}
		c.owners[[2]uint32{uid, gid}] = o
	}
	return o
}

// fail returns an *ItemError, or under KeepGoing records err as the item's status.
func (c *Collection) fail(it *Item, status Status, err error) error {
	err = cause(err)
	if !c.keepGoing {
		return &ItemError{Path: it.origin.location(it.Name), Err: err}
	}
	if status == Unreadable && errors.Is(err, fs.ErrNotExist) {
		status = Missing
	}
	const longest = 1000 // keeps the inventory's line within its limit
	detail := err.Error()
	it.Status, it.Detail = status, detail[:min(len(detail), longest)]
	return nil
}

// cause drops the path from an error, since the item has its own.
func cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// Find returns the items that are this very file on the disk, under any name.
func (c *Collection) Find(file fs.FileInfo) []*Item {
	var found []*Item
	for _, it := range c.Items {
		if it.Stored() && it.Size == file.Size() && it.ModTime.Equal(file.ModTime()) && it.origin.path != "" {
			if info, err := os.Stat(it.origin.location(it.Name)); err == nil && os.SameFile(info, file) {
				found = append(found, it)
			}
		}
	}
	return found
}

// Inventory returns the record of the collection, once its files have been read and hashed.
func (c *Collection) Inventory() *Inventory {
	first := map[[2]uint64]*Item{}
	for _, it := range c.Items {
		if !it.id.manyNames || !it.Stored() {
			continue
		}
		file := [2]uint64{it.id.device, it.id.inode}
		if earlier := first[file]; earlier == nil {
			first[file] = it
		} else if earlier.SHA256 == it.SHA256 { // they differ if it changed between the reads
			it.HardLink = earlier.Name
		}
	}
	host, _ := os.Hostname() // left out if the system has none
	return &Inventory{Host: host, Sources: c.sources, Items: c.Items}
}
