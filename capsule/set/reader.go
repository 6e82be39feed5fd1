package set

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/find"
	"example.com/capsule/chain"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A Reader gives access to a set that has been verified in full. Its methods
// are those of a capsule.Reader, on the tree that Extract would write. It holds
// every item in memory, and must be closed. It is safe for concurrent use.
type Reader struct {
	Report *capsule.Report

	opts   capsule.Options
	index  *location
	items  []*evidence.Item
	parts  map[*evidence.Item][]part // of each stored item, in order
	finder func() *find.Finder

	mu sync.Mutex
	// The index and the member that Copy used last stay open.
	openIndex, lastMember *openCapsule
}

type openCapsule struct {
	*capsule.Reader
	at   *location
	file File
}

func (c *openCapsule) close() {
	if c != nil {
		_ = c.file.Close() // it was only read
	}
}

// A location is where a capsule was found, and what it was.
type location struct {
	folder     Folder
	name, path string
	claims     manifest.Hash
}

// A part is the item of one capsule that holds a file, or a piece of it.
type part struct {
	*location
	name string
}

// Open verifies the set at L3 and returns a Reader of it. If the set is not
// Valid, the error is a *capsule.VerifyError.
func Open(ctx context.Context, folder Folder, opts capsule.Options) (*Reader, error) {
	opts.Level = capsule.L3
	list := &listing{Reader: &Reader{parts: map[*evidence.Item][]part{}}, pieces: map[*piecedFile][]part{}}
	c := newChecker(VerifyOptions{Options: opts}, list)
	report, err := c.check(ctx, folder)
	if err != nil {
		return nil, err
	}
	r := list.Reader
	r.Report, r.opts = report, c.opts.Options
	r.finder = sync.OnceValue(func() *find.Finder { return find.New(r.items) })
	return r, nil
}

// A listing is a consumer that fills a Reader.
type listing struct {
	*Reader
	pieces map[*piecedFile][]part
}

func (l *listing) begin(_ context.Context, m *member, report *capsule.Report, b *batch) error {
	at := &location{folder: m.folder, name: m.name, path: m.path, claims: report.ClaimsHash}
	if m.listed == nil {
		l.index = at
	}
	stored := make(map[*evidence.Item]*evidence.Item, len(b.renamed))
	for original, it := range b.renamed {
		stored[it] = original
	}
	for _, it := range b.items {
		original := cmp.Or(stored[it], it)
		parts := []part{{at, original.Name}}
		if file := b.pieces[original]; file != nil {
			parts = append(l.pieces[file], parts...)
			l.pieces[file] = parts
		}
		if b.provisional[it] {
			continue
		}
		l.items = append(l.items, it)
		if it.Stored() {
			l.parts[it] = parts
		}
	}
	return nil
}

func (*listing) receive(*evidence.Item, func(io.Writer) error) error { return nil }

func (*listing) end(context.Context) error { return nil }

// Items returns what the set holds or records. The caller must not change them.
func (r *Reader) Items() []*evidence.Item { return r.items }

// Find is as for a capsule.Reader.
func (r *Reader) Find(name string) (*evidence.Item, error) { return r.finder().Find(name, false) }

// FindShown is as for a capsule.Reader.
func (r *Reader) FindShown(name string) (*evidence.Item, error) { return r.finder().Find(name, true) }

// Select is as for a capsule.Reader.
func (r *Reader) Select(paths ...string) ([]*evidence.Item, error) { return r.finder().Select(paths) }

// Copy writes the content of a file among Items to w. It verifies the capsule
// that holds it once more, unless the last call did, so take files in the order of Items.
func (r *Reader) Copy(ctx context.Context, w io.Writer, it *evidence.Item) error {
	if err := find.CheckHasContent(it); err != nil {
		return err
	}
	parts, found := r.parts[it]
	if !found {
		return fmt.Errorf("%s is not an item of this set", text.Quote(it.Name))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range parts {
		if r.lastMember == nil || r.lastMember.at != p.location {
			r.lastMember.close()
			var err error
			r.lastMember, err = r.reopen(ctx, p.location)
			if err != nil {
				return err
			}
		}
		stored, err := r.lastMember.Find(p.name)
		if err != nil {
			return err
		}
		if err := r.lastMember.Copy(ctx, w, stored); err != nil {
			return err
		}
	}
	return nil
}

// Events calls each with every event of the index.
func (r *Reader) Events(ctx context.Context, each func(chain.Record) error) error {
	index, err := r.reopenIndex(ctx)
	if err != nil {
		return err
	}
	return index.Events(ctx, each)
}

// Custody returns the earlier holders of the index, whose chains have the events
// of the set. It does not compare the members' files with those that were handed over.
func (r *Reader) Custody(ctx context.Context) ([]*capsule.Holding, error) {
	index, err := r.reopenIndex(ctx)
	if err != nil {
		return nil, err
	}
	return index.Custody(ctx)
}

// Close closes the files that the other methods have opened.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.openIndex.close()
	r.lastMember.close()
	r.openIndex, r.lastMember = nil, nil
	return nil
}

func (r *Reader) reopenIndex(ctx context.Context) (_ *openCapsule, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.openIndex == nil {
		r.openIndex, err = r.reopen(ctx, r.index)
	}
	return r.openIndex, err
}

// reopen opens a capsule of the set, if that is still the one that was verified.
func (r *Reader) reopen(ctx context.Context, at *location) (*openCapsule, error) {
	file, err := at.folder.Open(ctx, at.name)
	if err != nil {
		return nil, err
	}
	opts := r.opts
	opts.AllowIndex, opts.Progress = true, nil
	member, err := capsule.Open(ctx, file, file.Size(), opts)
	_, refused := errors.AsType[*capsule.VerifyError](err)
	if refused || err == nil && member.Report.ClaimsHash != at.claims {
		err = capsule.ErrChanged
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", text.Quote(at.path), err), file.Close())
	}
	return &openCapsule{member, at, file}, nil
}
