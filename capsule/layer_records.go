package capsule

import (
	"context"
	"errors"
	"io"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// checkChain walks the events, and holds their ends to the envelope.
func (l *layer) checkChain(ctx context.Context) error {
	i, found := l.archive.Find(layout.Chain)
	if !found {
		l.problem(AreaChain, problem.MissingRequiredFile, layout.Chain, "the file is missing, and every capsule has it")
		return nil
	}
	var summary chain.Summary
	var last []byte
	opts := chain.Options{
		Workers:   l.workers,
		OnProblem: func(p *chain.Problem) { l.report.add(l.chainProblem(p), "") },
		OnEvent: func(r chain.Record) error {
			if r.Hash == l.envelope.LastEvent {
				last = append(last[:0], r.JSON...)
			}
			return nil
		},
	}
	if mayBeNonstandard(l.manifest) {
		opts.OnNonstandard = func(p *chain.Problem) { l.report.addNonstandard(l.chainProblem(p)) }
	}
	for _, p := range l.manifest.Participants {
		opts.Actors = append(opts.Actors, p.Actor)
	}
	err := l.parseEntry(ctx, i, func(r io.Reader) (err error) {
		summary, err = chain.Verify(ctx, r, opts)
		if _, reported := errors.AsType[*chain.Problem](err); reported {
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	l.report.Events = summary.Events
	// An event that could not be read has had its own problem. Its hash is
	// unknown, so nothing shows that it is not the one that was signed.
	differs := func(found, signed chain.Hash) bool {
		unknown := found == chain.Hash{} && summary.Events > 0 && !l.report.noProblems()
		return found != signed && !unknown
	}
	if differs(summary.First, l.envelope.FirstEvent) {
		l.problem(AreaChain, problem.FirstEventMismatch, layout.Chain, "the chain does not start with the event that was signed")
	}
	if differs(summary.Last, l.envelope.LastEvent) {
		l.problem(AreaChain, problem.LastEventMismatch, layout.Chain, "the chain does not end with the event that was signed: events were removed, added or changed")
	}
	if !history.ClosingEventMatches(last, l.hashOf(evidence.InventoryPath)) {
		l.problem(AreaChain, problem.InventoryNotCommitted, layout.Chain, "the closing event commits to an inventory that is missing or different")
	}
	return nil
}

func (l *layer) chainProblem(p *chain.Problem) Problem {
	return Problem{Layer: l.name, Area: AreaChain, Code: p.Code, Path: layout.Chain, Event: p.Event, Message: p.Message}
}

// hashOf returns that of an entry, or zero if there is none.
func (l *layer) hashOf(path string) manifest.Hash {
	if i, found := l.archive.Find(path); found {
		return l.files[i].sum
	}
	return manifest.Hash{}
}

// checkInventory holds the inventory, if there is one, to the entries, and
// sets l.items. Entries that it does not cover are items as they are.
func (l *layer) checkInventory(ctx context.Context) error {
	var inventory *evidence.Inventory
	if i, found := l.archive.Find(evidence.InventoryPath); found && l.report.noProblems() { // else it is only hashed
		err := l.parseEntry(ctx, i, func(r io.Reader) (err error) {
			inventory, err = evidence.Decode(r)
			return err
		})
		if err == nil && l.report.noProblems() {
			err = l.loadAttachments(ctx, inventory)
		}
		if err := l.report.addIfProblem(l.name, AreaContentIndex, evidence.InventoryPath, err); err != nil {
			return err
		}
	}
	// After a problem, a comparison would only find the same again.
	inventoried := inventory != nil && l.report.noProblems()
	if inventoried {
		l.items, l.report.Host, l.report.Sources = inventory.Items, inventory.Host, inventory.Sources
		for _, it := range l.items {
			l.matchItem(it)
		}
	}
	for i, e := range l.archive.Entries {
		switch f := &l.files[i]; {
		case f.item != nil:
		case inventoried && strings.HasPrefix(e.Name+"/", evidence.Root+"/"):
			l.problem(AreaContentIndex, problem.InventoryMismatch, e.Name, "the file is in the archive, but not in the inventory")
		default:
			f.item = &evidence.Item{Name: e.Name, Type: evidence.File, Size: e.Size, SHA256: f.sum, Entry: e.Name}
			l.items = append(l.items, f.item)
		}
	}
	return nil
}

// matchItem ties an item to its entry. A compressed one is compared as it is read.
func (l *layer) matchItem(it *evidence.Item) {
	if !it.Stored() {
		return
	}
	i, found := l.archive.Find(it.Entry)
	switch {
	case !found:
		l.problem(AreaContentIndex, problem.InventoryMismatch, it.Entry, "the file is in the inventory, but not in the archive")
		return
	case l.files[i].item != nil:
		l.problem(AreaContentIndex, problem.InventoryMismatch, it.Entry, "two items of the inventory claim this file")
	case !it.Compressed && (it.Size != l.archive.Entries[i].Size || it.SHA256 != l.files[i].sum):
		l.problem(AreaContentIndex, problem.InventoryMismatch, it.Entry, "the inventory gives another size or hash for this file")
	}
	l.files[i].item = it
}
