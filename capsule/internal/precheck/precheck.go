// Package precheck holds a large layer of a capsule to the limits before any of it is loaded.
//
// Every parser enforces its own limits too. But by the time that a parser
// reaches one, a hostile capsule may have filled the memory with a million
// well-formed entries. The checks here only stream, so the refusal is quick and
// cheap. A new limit therefore belongs in both places.
package precheck

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// A layer with less than this to parse is cheap even at its worst.
const worthChecking = 1 << 20

// A Refusal says why a layer must not be loaded.
type Refusal struct {
	Err   error  // holds a *problem.Error
	Entry string // the entry at fault; empty if it is the ZIP itself
	Event int64  // the position of the event at fault, if any
}

type checker struct {
	directory *zipfile.DirectorySummary
	src       io.ReaderAt
}

// Layer checks the ZIP in src, and returns nil if it may be loaded. The wrapped
// keys are checked only if willDecrypt is set. The error is a failure to read.
func Layer(ctx context.Context, src io.ReaderAt, size int64, willDecrypt bool) (*Refusal, error) {
	if size < worthChecking {
		return nil, nil
	}
	directory, err := zipfile.Summarize(ctx, src, size, layout.Manifest, layout.Envelope, layout.Chain, evidence.InventoryPath, layout.Keys, layout.Blob)
	if problem.Code(err) != "" {
		return &Refusal{Err: err}, nil
	} else if err != nil {
		return nil, err
	}
	c := checker{directory, src}
	blobSize := directory.Found[layout.Blob].Size
	toParse := directory.DirectorySize - blobSize
	for _, e := range directory.Found {
		toParse += e.Size
	}
	large := toParse >= worthChecking
	for _, part := range []struct {
		entry   string
		applies bool
		check   func(context.Context, *io.SectionReader) error
	}{
		{layout.Blob, true, checkBlob},
		{layout.Envelope, large, listCheck(seal.MaxSize, "signers", seal.MaxSigners, "signers")},
		{layout.Manifest, large, c.checkManifest},
		{layout.Keys, large && willDecrypt && blobSize > 0, listCheck(crypt.MaxMetadataSize, "key_bundles", crypt.MaxRecipients, "recipients")},
		{evidence.InventoryPath, large, checkInventory},
		{layout.Chain, large, checkChain},
	} {
		if _, found := directory.Found[part.entry]; !found || !part.applies {
			continue
		}
		if err := part.check(ctx, c.open(part.entry)); err != nil {
			return c.refuse(ctx, part.entry, err)
		}
	}
	return nil, nil
}

// refuse turns the error from the check of an entry into Layer's result.
func (c checker) refuse(ctx context.Context, entry string, fault error) (*Refusal, error) {
	if problem.Code(fault) == "" {
		return nil, fault
	}
	if newer := c.unsupported(); newer != nil { // another format may have other limits
		return &Refusal{Err: newer, Entry: layout.Envelope}, nil
	}
	refusal := &Refusal{Err: fault, Entry: entry}
	line, hasLine := errors.AsType[*lineError](fault)
	if !hasLine || entry != layout.Chain {
		return refusal, nil
	}
	var err error
	refusal.Event, err = countEvents(ctx, io.LimitReader(c.open(layout.Chain), line.offset))
	return refusal, err
}

func (c checker) open(entry string) *io.SectionReader {
	e := c.directory.Found[entry]
	return io.NewSectionReader(c.src, e.Data, e.Size)
}

// unsupported returns the finding if a small envelope declares an unknown version or profile.
func (c checker) unsupported() error {
	envelope := c.open(layout.Envelope)
	if envelope.Size() > worthChecking {
		return nil // parsing it would take the memory that the refusal is meant to save
	}
	data, _ := io.ReadAll(envelope)
	doc, _ := ijson.ParseObject(nil, data) // nil, and so without a version, if it is malformed
	_, err := profile.Check(doc, false)
	if fault, ok := errors.AsType[*problem.Error](err); ok && fault.Unsupported != "" {
		return fault
	}
	return nil
}

// AtMost returns a check of an entry's size against a limit.
func AtMost(limit int64) func(size int64) error {
	return func(size int64) error {
		if size > limit {
			return problem.New(problem.LimitExceeded, "the file has %d bytes, over its limit of %d", size, limit)
		}
		return nil
	}
}

func checkBlob(_ context.Context, blob *io.SectionReader) error {
	if blob.Size()-crypt.TagSize > crypt.MaxContentSize {
		return problem.New(problem.LimitExceeded, "%v", crypt.ErrTooLarge)
	}
	return nil
}

// listCheck returns a check that a document has at most maxSize bytes, and at
// most maxElements in the array that is its named member.
func listCheck(maxSize int64, member string, maxElements int, what string) func(context.Context, *io.SectionReader) error {
	return func(ctx context.Context, doc *io.SectionReader) error {
		if err := AtMost(maxSize)(doc.Size()); err != nil {
			return err
		}
		limits := &ijson.LimitChecker{Member: member}
		if _, err := pipeline.Copy(ctx, limits, doc); err != nil || limits.Elements <= maxElements {
			return err
		}
		return problem.New(problem.LimitExceeded, "the capsule has %d %s, over the limit of %d", limits.Elements, what, maxElements)
	}
}

func (c checker) checkManifest(ctx context.Context, doc *io.SectionReader) (readErr error) {
	nextName, stop := iter.Pull2(c.directory.Names(ctx))
	defer stop()
	tooLarge := manifest.CheckSize(doc.Size(), c.directory.Files, func(int) string {
		name, err, _ := nextName()
		readErr = cmp.Or(readErr, err)
		return name
	})
	if err := cmp.Or(readErr, tooLarge); err != nil {
		return err
	}
	_, err := pipeline.Copy(ctx, new(ijson.LimitChecker), doc)
	return err
}

func checkInventory(ctx context.Context, inventory *io.SectionReader) error {
	_, err := evidence.Decode(io.NewSectionReader(inventory, 0, evidence.MaxLineSize+1))
	if problem.Code(err) == problem.UnsupportedInventory {
		return nil
	}
	_, err = pipeline.Copy(ctx, &lineChecker{limit: evidence.MaxLineSize, what: "a line of the inventory"}, inventory)
	return err
}

func checkChain(ctx context.Context, log *io.SectionReader) error {
	_, err := pipeline.Copy(ctx, &lineChecker{limit: chain.MaxEventSize, what: "the event", allowCR: true}, log)
	return err
}
