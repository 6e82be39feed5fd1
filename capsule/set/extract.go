package set

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/find"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/seal"
)

// Extract is capsule.Extract for a set, with the same guarantees: nothing is put
// in place unless the whole set is Valid, and no link in one member can redirect
// a file of another.
//
// Volumes and shards make one tree under payload/, with files that were in
// pieces joined, and have their own records under x-evidence/members/. Any other
// member has its tree in a folder of its own name.
func Extract(ctx context.Context, folder Folder, dir string, opts capsule.ExtractOptions) (result *capsule.Extracted, err error) {
	if err := restore.CheckDestination(dir); err != nil {
		return nil, err
	}
	opts.Level = capsule.L3
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	opts.Workers = restore.Workers(opts.Workers)
	x := &extraction{dir: dir, opts: opts, choice: find.NewChoice(opts.Paths, opts.PathsAsShown, opts.Patterns)}
	defer func() {
		if discardErr := x.discard(); discardErr != nil {
			// The leftovers are now what matters most, so they alone are wrapped.
			result, err = nil, fmt.Errorf("%s; %w", err.Error(), discardErr)
		}
	}()
	report, err := newChecker(VerifyOptions{Options: opts.Options}, x).check(ctx, folder)
	switch {
	case report == nil:
		return nil, err
	case err != nil:
		return &capsule.Extracted{Report: report}, err
	case x.stage == nil:
		return &capsule.Extracted{Report: report}, capsule.ErrUntrusted
	}
	if err := x.choice.Unmatched(); err != nil {
		return nil, err
	}
	shortfalls, err := x.stage.Commit(ctx)
	if err != nil {
		return nil, err
	}
	result = &capsule.Extracted{Report: report, Items: x.chosen}
	for _, s := range shortfalls {
		result.Shortfalls = append(result.Shortfalls, capsule.Shortfall(s))
	}
	for _, r := range x.stage.Renamed() {
		result.Renamed = append(result.Renamed, capsule.Renaming(r))
	}
	return result, nil
}

// An extraction is a consumer that stages items on the disk.
type extraction struct {
	dir    string
	opts   capsule.ExtractOptions
	choice *find.Choice
	chosen evidence.Tally
	stage  *restore.Stage // nil if the policy is not met

	batch        *batch
	wantedPieces map[*evidence.Item]bool

	mu          sync.Mutex
	idleCursors []*restore.Cursor
}

func (x *extraction) begin(ctx context.Context, m *member, report *capsule.Report, b *batch) (err error) {
	if m.listed == nil && (x.opts.Policy == nil || x.opts.Policy.Check(outerSignatures(report)).Satisfied) {
		x.stage, err = restore.Begin(ctx, x.dir, nil, restore.Options{SameOwner: x.opts.SameOwner, Rename: x.opts.Rename})
	}
	if x.stage == nil {
		return err
	}
	items := x.choice.From(b.items)
	x.batch, x.wantedPieces = b, map[*evidence.Item]bool{}
	for piece := range b.pieces {
		x.wantedPieces[piece] = slices.Contains(items, b.inTree(piece))
	}
	staged := make([]*evidence.Item, 0, len(items))
	var counted []*evidence.Item
	for _, it := range items {
		switch {
		case b.provisional[it] && it.Status.Omitted():
			continue
		case b.provisional[it] && it.Type == evidence.File: // so far, only its folder is needed
			parent, _ := names.Parent(it.Name)
			it = &evidence.Item{Name: parent, Type: evidence.Folder}
		case !x.stage.HasFolder(it.Name):
			counted = append(counted, it)
		}
		staged = append(staged, it)
	}
	x.chosen = addTallies(x.chosen, evidence.Count(counted))
	return x.stage.Add(ctx, staged)
}

// outerSignatures is Report.Signatures for a report that has no verdict yet.
func outerSignatures(report *capsule.Report) (signatures []seal.Signature) {
	for _, s := range report.Signers {
		if s.Layer == capsule.Outer {
			signatures = append(signatures, s.Signature)
		}
	}
	return signatures
}

func (x *extraction) receive(stored *evidence.Item, fill func(io.Writer) error) error {
	if x.stage == nil {
		return nil
	}
	cursor := x.takeCursor()
	defer x.returnCursor(cursor)
	it := x.batch.inTree(stored)
	switch {
	case x.batch.pieces[stored] == nil:
		return x.stage.Take(cursor, it, fill)
	case x.wantedPieces[stored]:
		return x.stage.TakePiece(cursor, it, stored.Piece().Offset, stored.Piece().Last, fill)
	}
	return nil
}

// takeCursor returns the cursor that was used last, which most likely has the right folder open.
func (x *extraction) takeCursor() *restore.Cursor {
	x.mu.Lock()
	defer x.mu.Unlock()
	last := len(x.idleCursors) - 1
	if last < 0 {
		return new(restore.Cursor)
	}
	cursor := x.idleCursors[last]
	x.idleCursors = x.idleCursors[:last]
	return cursor
}

func (x *extraction) returnCursor(cursor *restore.Cursor) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.idleCursors = append(x.idleCursors, cursor)
}

func (x *extraction) end(ctx context.Context) error {
	x.releaseCursors()
	x.batch, x.wantedPieces = nil, nil
	if x.stage == nil {
		return nil
	}
	return x.stage.FinishItems(ctx)
}

func (x *extraction) releaseCursors() {
	for _, cursor := range x.idleCursors {
		cursor.Release()
	}
}

func (x *extraction) discard() error {
	x.releaseCursors()
	if x.stage == nil {
		return nil
	}
	return x.stage.Discard()
}
