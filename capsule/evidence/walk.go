package evidence

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"example.com/capsule/capsule/internal/multihash"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
)

// A Walker finds the items of some sources one at a time. It holds only a
// bounded number of names for each folder that it is in, so a tree of any size
// can be sealed in parts. It serves for one walk, on one goroutine.
type Walker struct {
	recorder
	excludes excludes
	origins  []*origin
	sources  []SourcePath
	yield    func(*Item) error
	// These two are described at VolumeOptions.
	output      fs.FileInfo
	checkOutput func() error
	// leavesLinksUnread leaves it to yield to call readLink.
	leavesLinksUnread bool
	// comparing leaves out what only a seal needs: attributes, and warnings about names.
	comparing bool

	// claims maps the names that sources could clash on to their source, or to
	// nil for a folder that is only implied by a longer name.
	claims map[string]*origin

	remarks
	items, exclusions, nonFolders int // counts of the items so far
	keptSources, lostSources      int
}

// NewWalker checks the options and the names of the sources.
func NewWalker(opts Options, sources ...Source) (*Walker, error) {
	opts.Hashes = slices.DeleteFunc(slices.Clone(opts.Hashes), func(h crypto.Hash) bool { return h == crypto.SHA256 })
	slices.Sort(opts.Hashes)
	opts.Hashes = slices.Compact(opts.Hashes)
	for _, h := range opts.Hashes {
		if !slices.Contains(multihash.Supported, h) {
			return nil, fmt.Errorf("an inventory cannot hold the hash %v", h)
		}
	}
	excludes, err := compileExcludes(opts.Exclude, runtime.GOOS == "windows")
	if err != nil {
		return nil, err
	}
	w := &Walker{
		recorder: recorder{opts: opts, owners: &ownerCache{known: map[[2]uint32]*Owner{}}},
		excludes: excludes,
		claims:   map[string]*origin{},
	}
	kept := keptOrigins{}
	for _, s := range sources {
		if err := s.checkName(); err != nil {
			return nil, err
		}
		added := []*origin{{Source: s}}
		if s.kept != nil {
			added, err = kept.add(s)
			if err != nil {
				return nil, err
			}
		}
		w.origins = append(w.origins, added...)
	}
	for _, o := range w.origins {
		o.root, o.paths = o.Name(), sortKeptPaths(o.paths)
		if o.path == "" {
			continue
		}
		o.absolute, err = absolutePath(o.path)
		if err != nil {
			return nil, err
		}
		w.sources = append(w.sources, SourcePath{Name: o.root, Path: o.absolute})
	}
	return w, nil
}

// checkName requires of a name that the caller made up that a file system can give it back.
func (s Source) checkName() error {
	isContents := s.name == "." && (s.tree != nil || s.kept != nil)
	madeUp := s.name != filepath.Base(s.path)
	tooLong := slices.ContainsFunc(strings.Split(s.name, "/"), func(element string) bool { return len(element) > 255 })
	if !validName(s.name) && !isContents || madeUp && tooLong {
		return fmt.Errorf("%s cannot be a name in a capsule", text.Quote(s.name))
	}
	return nil
}

// Walk calls yield with each item, a folder before what it holds, and in the
// same order for the same tree. No content is read. yield may keep the item,
// and may take its time: no file is open meanwhile. Its error ends the walk.
func (w *Walker) Walk(ctx context.Context, yield func(*Item) error) error {
	if w.yield != nil {
		return errors.New("a walker serves for one walk")
	}
	w.yield = yield
	// Root must come first. It has the metadata of the first source that gives its contents.
	tops := make([]node, len(w.origins))
	hasRoot := false
	for i, o := range w.origins {
		tops[i] = w.examineTop(o)
		top := &tops[i]
		if o.root != Root || top.item.implied {
			continue
		}
		if top.err != nil || top.item.Type != Folder {
			return fmt.Errorf("%s is not a folder that can be read", text.Quote(o.path))
		}
		if !hasRoot {
			if err := w.emit(top.item); err != nil {
				return err
			}
		}
		hasRoot = true
	}
	for i := range tops {
		if err := w.visit(ctx, &tops[i], nil); err != nil {
			return err
		}
	}
	w.finish(w.excludes)
	if w.lostSources > 0 && w.keptSources == 0 {
		return fmt.Errorf("every source is excluded, so nothing is left: %s", w.lost.lines[0])
	}
	return nil
}

// Collection makes items that Walk has yielded ready to be sealed. They must be
// in the order of the walk, each with the folders above it; several collections
// may have the same folder. Warnings and Notes are those of the walk so far.
func (w *Walker) Collection(items []*Item) *Collection {
	c := &Collection{
		Items: items, Warnings: w.warnings(), Notes: w.notes(),
		recorder: w.recorder, sources: w.sources, zstNames: map[string]bool{},
	}
	for _, it := range items {
		if strings.HasSuffix(it.Name, zstdSuffix) {
			c.zstNames[it.Name] = true
		}
	}
	return c
}

func (w *Walker) emit(it *Item) error {
	switch {
	case it.Status == Excluded:
		w.exclusions++
	case it.Type != Folder:
		w.nonFolders++
	}
	w.items++
	if !w.comparing {
		w.checkItem(it)
	}
	return w.yield(it)
}

// visit yields an item and all below it. source is nil above any source, which
// is on the way to a kept path.
func (w *Walker) visit(ctx context.Context, n *node, source *scope) error {
	it, o := n.item, n.item.origin
	parent, _ := names.Parent(it.Name)
	if it.Name == o.root || parent == Root && len(w.origins) > 1 {
		if err := w.claim(o, it.Name, false); err != nil {
			return err
		}
	}
	if source == nil && (n.named || o.relative(it.Name) == o.listTop) {
		source = newScope(it)
	}
	switch pattern := w.excludes.match(it, source); {
	case pattern != "":
		it.Status, it.Detail = Excluded, pattern
	case n.placeholder:
		return w.leavePlaceholder(n)
	case w.isOutput(it):
		if w.checkOutput != nil {
			if err := w.checkOutput(); err != nil {
				return err
			}
		}
		it.Status, it.Detail = Excluded, "the folder that this set is written to"
	case n.mountPoint && !n.named && !it.implied && it.Name != source.top:
		w.crossMountPoint(n)
	}
	if it.Status == Excluded {
		it.Entry, it.implied = "", false
		w.countExcludedSources(n)
		return w.emit(it)
	}
	w.noteLink(n)

	exclusions, nonFolders, total := w.exclusions, w.nonFolders, w.items
	if err := w.take(ctx, n, source); err != nil {
		return err
	}
	if !n.isSource() {
		return nil
	}
	// The contents of "." or "/" have no folder of their own that could be excluded.
	excluded := w.exclusions - exclusions
	if it.Name == Root && excluded > 0 && excluded == w.items-total {
		w.lostSources++
	} else {
		w.keptSources++
	}
	if excluded > 0 && w.nonFolders == nonFolders {
		w.lost.add("every file in %s is excluded", text.Quote(o.location(it.Name)))
	}
	return nil
}

// take yields an item that is not excluded, and visits what it holds.
func (w *Walker) take(ctx context.Context, n *node, source *scope) error {
	it, o, err := n.item, n.item.origin, n.err
	entry, path := it.Entry, o.relative(it.Name)
	it.Entry = ""
	var contents listing
	switch {
	case err != nil:
	case len(entry) > zipfile.MaxName:
		err = fmt.Errorf("its path in the capsule would be over the limit of %d bytes", zipfile.MaxName)
	case it.Type == File:
		it.Entry = entry
	case it.Type == Symlink && !w.leavesLinksUnread:
		if err := w.readLink(it); err != nil {
			return err
		}
	case it.Type == Folder && !it.implied:
		contents, err = o.tree.list(path, it)
	case it.Type == Unknown:
		err = errors.New("its type is not known")
	}
	var children *childBatches
	if err == nil && it.Type == Folder {
		children, err = newChildBatches(n, contents)
	}
	if children != nil {
		if err := w.examineBatch(ctx, children); err != nil {
			return err
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil && it.Name == Root: // it must stay a folder, for the sake of the other sources
		return fmt.Errorf("%s: %w", text.Quote(o.location(it.Name)), withoutPath(err))
	case err != nil:
		if err := w.fail(it, Unreadable, err); err != nil {
			return err
		}
	case it.Type != Folder && len(n.below) > 0:
		// The inventory has no place for these, so KeepGoing cannot record them.
		return fmt.Errorf("%s: %w", text.Quote(joinPath(o.path, n.below[0].path)), syscall.ENOTDIR)
	}
	if it.Name != Root {
		if err := w.emit(it); err != nil {
			return err
		}
	}
	for children != nil && len(children.batch) > 0 {
		for i := range children.batch {
			if err := w.visit(ctx, &children.batch[i], source); err != nil {
				return err
			}
		}
		if err := w.examineBatch(ctx, children); err != nil {
			return err
		}
	}
	return nil
}

// readLink fills in the target of a link.
func (w *Walker) readLink(link *Item) (err error) {
	link.Target, err = link.origin.tree.readLink(link.origin.relative(link.Name))
	if err != nil {
		return w.fail(link, Unreadable, err)
	}
	return nil
}

// claim reserves a name at the top of a source, and yields the folders that it implies.
func (w *Walker) claim(o *origin, name string, implied bool) error {
	other, taken := w.claims[name]
	switch {
	case name == Root || taken && implied && other == nil:
		return nil
	case taken:
		first, second := name, o.location(o.root)
		if other != nil {
			first = other.location(name)
		}
		if !implied {
			second = o.location(name)
		}
		message := fmt.Sprintf("%s and %s would both become %s", text.Quote(first), text.Quote(second), text.Quote(name))
		return &explainedError{message, ErrSameName}
	}
	parent, _ := names.Parent(name)
	if err := w.claim(o, parent, true); err != nil {
		return err
	}
	if !implied {
		w.claims[name] = o
		return nil
	}
	w.claims[name] = nil
	return w.emit(&Item{Name: name, Type: Folder, implied: true})
}

// crossMountPoint excludes a mount point, or notes that the walk enters it.
func (w *Walker) crossMountPoint(n *node) {
	it := n.item
	where := text.Quote(it.origin.location(it.Name))
	switch {
	case !w.opts.OneFileSystem:
		w.mounts.add("%s is a mount point, and what is mounted there is included", where)
	case len(n.below) > 0:
		it.implied = true
		w.mounts.add("%s is a mount point, so only the paths that are named within it are included", where)
	default:
		it.Status, it.Detail = Excluded, "a mount point"
		w.mounts.add("%s is a mount point, and is left out", where)
	}
}

// leavePlaceholder yields a file whose content is in the cloud. To read it would
// download it, which changes the host and may fill its disk.
func (w *Walker) leavePlaceholder(n *node) error {
	it := n.item
	it.Status, it.Detail, it.Entry = Excluded, "a placeholder for a file that is stored elsewhere", ""
	if w.comparing { // nobody asked to leave it out, so the comparison is incomplete
		it.Status = Unreadable
		return w.emit(it)
	}
	w.countExcludedSources(n)
	w.placeholders.add("%s is only a placeholder, so its content is left out; download it first to seal it", text.Quote(it.origin.location(it.Name)))
	return w.emit(it)
}

// countExcludedSources warns of the sources that go with an excluded item.
func (w *Walker) countExcludedSources(n *node) {
	it := n.item
	lose := func(location string) {
		w.lostSources++
		w.lost.add("the source %s is excluded whole, by %s", text.Quote(location), text.Quote(it.Detail))
	}
	if n.isSource() {
		lose(it.origin.location(it.Name))
	}
	for _, kept := range n.below {
		if !kept.listed || !n.found && !n.listed {
			lose(joinPath(it.origin.path, kept.path))
		}
	}
}
