package evidence

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"iter"
	"slices"
	"strings"
	"time"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// A Change says how an item on the disk differs from what was recorded.
type Change string

// The kinds of change.
const (
	ItemAdded   Change = "added"   // on the disk, but not in the capsule
	ItemRemoved Change = "removed" // in the capsule, but not on the disk
	ItemChanged Change = "changed" // in both, but not the same
)

// A Difference is one item that is not as it was recorded.
type Difference struct {
	Name   string // within the capsule
	Path   string // on the disk; empty for ItemRemoved
	Change Change
	// Aspects say what changed: "type", "content", "target", "mode", "owner" or "mtime".
	Aspects []string
}

// CompareOptions adjust Compare.
type CompareOptions struct {
	// Exclude and OneFileSystem are as in Options. What they leave out is not compared.
	Exclude       []string
	OneFileSystem bool
	// Metadata also compares modes, numeric owners and modification times, where both sides have them.
	Metadata bool
	// Progress, unless nil, is told how many bytes have been hashed, and how many were recorded.
	Progress func(phase string, done, total int64)
}

// A Comparison is the result of Compare.
type Comparison struct {
	Differences []Difference // in the order of a walk
	Same        int          // items that do not differ
	// Outside counts the recorded items that lie outside the sources, and so were not compared.
	Outside int
	// Failures are the items on the disk that could not be read. Nothing is
	// known of them, so unless this is empty, Differences is not complete.
	Failures []*ItemError
	// Warnings and Notes are those of a Collection.
	Warnings, Notes []string
}

// Compare names the items of the sources as Collect does, hashes their files,
// and tells how they differ from the recorded items. Those can come in any
// order, and from several capsules. Any outside Root are ignored. One that was
// left out of its capsule counts as absent, so that a result without differences
// or failures means that all in the sources is in the capsule.
func Compare(ctx context.Context, recorded iter.Seq[*Item], opts CompareOptions, sources ...Source) (*Comparison, error) {
	w, err := NewWalker(Options{Exclude: opts.Exclude, OneFileSystem: opts.OneFileSystem, KeepGoing: true}, sources...)
	if err != nil {
		return nil, err
	}
	w.comparing = true
	c := &comparer{opts: opts, reader: w.Collection(nil), records: map[string]*record{Root: {kind: Folder}}}
	var total int64
	for it := range recorded {
		total += c.addRecord(it)
	}
	c.meter.Report = opts.Progress
	c.meter.Begin("comparing", total)
	if err := w.Walk(ctx, func(it *Item) error { return c.found(ctx, it) }); err != nil {
		return nil, err
	}
	if err := c.hashPending(ctx); err != nil {
		return nil, err
	}
	for _, o := range w.origins {
		if o.root == Root && c.records[Root].found == notFound {
			c.leadsThrough(Root, o)
		}
	}
	c.findRemoved()
	slices.SortFunc(c.result.Differences, func(a, b Difference) int { return compareInWalkOrder(a.Name, b.Name) })
	c.result.Warnings, c.result.Notes = w.warnings(), w.notes()
	return &c.result, nil
}

// A record is what Compare keeps of a recorded item, which is far less than an Item.
type record struct {
	kind    Type
	size    int64
	sha256  manifest.Hash
	target  string
	owner   *Owner
	modTime time.Time
	mode    fs.FileMode
	hasMode bool
	found   finding
}

// A finding is what the walk has learnt of a recorded item, and so of those below it.
type finding uint8

const (
	notFound    finding = iota // the walk did not come to it
	examined                   // whatever below it was not found is gone
	passed                     // a folder on the way to a source, which was not listed
	notExamined                // excluded or unreadable, so nothing is known
	gone                       // named as a source, but missing
)

type comparer struct {
	opts    CompareOptions
	reader  *Collection
	meter   pipeline.Meter
	records map[string]*record
	passed  map[string]*origin // the folders with that finding, where they are on a disk
	pending []*Item            // files that wait to be hashed
	result  Comparison
}

// addRecord returns the number of bytes that the item adds.
func (c *comparer) addRecord(it *Item) int64 {
	if it.Status.Omitted() || !isAtOrBelow(it.Name, Root) {
		return 0
	}
	c.records[it.Name] = &record{kind: it.Type, size: it.Size, sha256: it.SHA256, target: it.Target, owner: it.Owner, modTime: it.ModTime, mode: it.Mode, hasMode: it.HasMode}
	// A capsule without an inventory lists no folders.
	for parent, _ := names.Parent(it.Name); parent != "" && c.records[parent] == nil; parent, _ = names.Parent(parent) {
		c.records[parent] = &record{kind: Folder}
	}
	return it.Size
}

// found takes the next item of the walk.
func (c *comparer) found(ctx context.Context, it *Item) error {
	r := c.records[it.Name]
	switch {
	case it.Status == Missing && r != nil:
		r.found = gone
	case it.Status.Omitted():
		c.skip(it, r)
	case r == nil:
		c.differs(it, ItemAdded)
	case it.implied && r.kind == Folder:
		c.leadsThrough(it.Name, it.origin)
	case it.Type == File && r.kind == File:
		const batchSize = 4096
		r.found, c.pending = examined, append(c.pending, it)
		if len(c.pending) == batchSize {
			return c.hashPending(ctx)
		}
	default:
		r.found = examined
		c.judge(it, r)
	}
	return nil
}

func (c *comparer) leadsThrough(name string, o *origin) {
	if c.passed == nil {
		c.passed = map[string]*origin{}
	}
	c.records[name].found, c.passed[name] = passed, o
}

// skip leaves an item out of the comparison. r is its record, or nil.
func (c *comparer) skip(it *Item, r *record) {
	if r != nil {
		r.found = notExamined
	}
	if it.Status != Excluded {
		c.result.Failures = append(c.result.Failures, &ItemError{Path: it.origin.location(it.Name), Err: errors.New(it.Detail)})
	}
}

func (c *comparer) differs(it *Item, change Change, aspects ...string) {
	d := Difference{Name: it.Name, Change: change, Aspects: aspects}
	if it.origin != nil && it.origin.path != "" {
		d.Path = it.origin.location(it.Name)
	}
	c.result.Differences = append(c.result.Differences, d)
}

func (c *comparer) hashPending(ctx context.Context) error {
	files := c.pending
	c.pending = c.pending[:0]
	err := pipeline.Each(ctx, pipeline.Workers(), len(files), func(ctx context.Context, _ *struct{}, i int) error { return c.hash(ctx, files[i]) })
	if err != nil {
		return err
	}
	for _, it := range files {
		switch r := c.records[it.Name]; it.Status {
		case Whole, Changed:
			c.judge(it, r)
		case Missing:
			r.found = gone
		default:
			c.skip(it, r)
		}
	}
	return nil
}

// hash fills in a file's SHA256, unless its size already shows that it differs.
func (c *comparer) hash(ctx context.Context, it *Item) error {
	if recorded := c.records[it.Name].size; it.id.allocated && it.Size != recorded {
		c.meter.Add(int(recorded))
		return nil
	}
	content, err := c.reader.Open(ctx, it)
	if err != nil {
		return err
	}
	defer content.Close()
	h := sha256.New()
	progress := pipeline.WriterFunc(func(p []byte) error {
		c.meter.Add(len(p))
		return nil
	})
	if it.Size > 4*pipeline.ChunkSize {
		_, err = pipeline.HashCopy(ctx, progress, content, h)
	} else {
		_, err = pipeline.Copy(ctx, progress, io.TeeReader(content, h))
	}
	h.Sum(it.SHA256[:0])
	return err
}

// judge compares an item that is on both sides.
func (c *comparer) judge(it *Item, r *record) {
	if it.Type != r.kind {
		c.differs(it, ItemChanged, "type")
		return
	}
	var aspects []string
	note := func(aspect string, differs bool) {
		if differs {
			aspects = append(aspects, aspect)
		}
	}
	note("content", it.Type == File && (it.Status == Changed || it.Size != r.size || it.SHA256 != r.sha256))
	note("target", it.Target != r.target)
	if c.opts.Metadata {
		note("mode", it.HasMode && r.hasMode && it.Mode != r.mode)
		note("owner", it.Owner != nil && r.owner != nil && (it.Owner.UID != r.owner.UID || it.Owner.GID != r.owner.GID))
		note("mtime", !it.ModTime.IsZero() && !r.modTime.IsZero() && !it.ModTime.Equal(r.modTime))
	}
	if aspects != nil {
		c.differs(it, ItemChanged, aspects...)
	} else if it.Name != Root {
		c.result.Same++
	}
}

// findRemoved goes through the recorded items that the walk did not find. The
// nearest folder above that it did come to tells what that means.
func (c *comparer) findRemoved() {
	for name, r := range c.records {
		if name == Root || r.found != notFound && r.found != gone {
			continue
		}
		nearest := name
		for nearest != Root && c.records[nearest].found == notFound {
			nearest, _ = names.Parent(nearest)
		}
		switch found := c.records[nearest].found; {
		case found == examined, found == gone, found == passed && isGone(c.passed[nearest], name):
			c.result.Differences = append(c.result.Differences, Difference{Name: name, Change: ItemRemoved})
		case found != notExamined:
			c.result.Outside++
		}
	}
}

// isGone reports whether nothing is on the disk where a kept path of this name would be.
func isGone(o *origin, name string) bool {
	if o == nil || !strings.HasPrefix(name, o.root+"/") {
		return false
	}
	_, err := o.tree.stat(o.relative(name), false)
	return errors.Is(err, fs.ErrNotExist)
}
