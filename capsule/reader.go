package capsule

import (
	"context"
	"fmt"
	"io"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/find"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
)

// A Reader gives access to a capsule that has been verified in full. If the
// underlying bytes change afterwards, its methods fail with ErrChanged before
// they release any that differ. It is safe for concurrent use.
type Reader struct {
	Report *Report
	// For a plain capsule, these are the same layer.
	outer, content *layer
	finder         func() *find.Finder
}

// Open verifies the capsule at L3 and returns a Reader of it. If the capsule
// is not Valid, the error is a *VerifyError.
func Open(ctx context.Context, r io.ReaderAt, size int64, opts Options) (*Reader, error) {
	opts.Level = L3
	v := newVerifier(opts)
	v.savePrefixSums = true
	report, err := v.verify(ctx, r, size)
	if err != nil {
		return nil, err
	}
	return &Reader{Report: report, outer: v.outer, content: v.content, finder: sync.OnceValue(func() *find.Finder { return find.New(v.content.items) })}, nil
}

// Items returns what the capsule holds or records, under the original names:
// those of its inventory, then all other files, such as program.md. The caller
// must not change them.
func (r *Reader) Items() []*evidence.Item { return r.content.items }

// Find returns the item with exactly this Name. If there is none, the error
// matches fs.ErrNotExist, and points out a near miss.
func (r *Reader) Find(name string) (*evidence.Item, error) { return r.finder().Find(name, false) }

// FindShown is Find for what a person typed. It first takes name as the
// command's listings show names, with escapes such as \n, \xff and \\.
func (r *Reader) FindShown(name string) (*evidence.Item, error) { return r.finder().Find(name, true) }

// Select returns the items at or below the paths, in the order of Items. A path
// is first taken as FindShown takes it. If no item has that name, it is a pattern:
// one without a slash, such as "*.log", matches a name at any depth, and one with
// a slash matches a whole path, with or without "payload/". In a pattern, "**"
// crosses folders. A path that selects nothing gives an error that matches fs.ErrNotExist.
func (r *Reader) Select(paths ...string) ([]*evidence.Item, error) { return r.finder().Select(paths) }

// Copy writes the content of a file among Items to w.
func (r *Reader) Copy(ctx context.Context, w io.Writer, it *evidence.Item) error {
	if err := find.CheckHasContent(it); err != nil {
		return err
	}
	i, found := r.content.archive.Find(it.Entry)
	switch {
	case !found || r.content.files[i].item != it:
		return fmt.Errorf("%s is not an item of this capsule", text.Quote(it.Name))
	case it.Compressed:
		var x expander
		defer x.Release()
		return x.expand(ctx, w, r.content.reread(ctx, i), it)
	}
	_, err := pipeline.Copy(ctx, w, r.content.reread(ctx, i))
	return err
}

// Events calls each with every event in order, until it returns an error. A
// record's JSON is only valid during the call.
func (r *Reader) Events(ctx context.Context, each func(chain.Record) error) error {
	i, _ := r.content.archive.Find(layout.Chain)
	_, err := chain.Verify(ctx, r.content.reread(ctx, i), chain.Options{
		OnEvent: each, Workers: r.content.workers,
		OnNonstandard: func(*chain.Problem) {}, // if there are any, Open has accepted them
	})
	return err
}
