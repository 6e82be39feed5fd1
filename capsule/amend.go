package capsule

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/tape"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// ErrNotAwaited means that a capsule commits to its signers, and this is none of them.
var ErrNotAwaited = errors.New("the capsule commits to its signers")

// An Amendment adds signatures and time stamps to the outer layer of a sealed
// capsule. Nothing that is signed changes, and no key that decrypts is needed.
type Amendment struct {
	// Report is of the capsule as it was found. It is Valid even if Awaited has signers.
	Report *Report

	outer    *layer
	progress Progress
}

// Amend verifies a capsule as Verify does with AllowAwaited. If it is not
// Valid, the error is a *VerifyError. r must stay open until Write has returned.
func Amend(ctx context.Context, r io.ReaderAt, size int64, opts Options) (*Amendment, error) {
	opts.AllowAwaited = true
	v, report, err := verify(ctx, r, size, opts)
	if err != nil {
		return nil, err
	}
	return &Amendment{Report: report, outer: v.outer, progress: opts.Progress}, nil
}

// Sign adds a signature. It fails with seal.ErrAlreadySigned or ErrNotAwaited.
func (a *Amendment) Sign(s seal.Signer) error {
	set, err := seal.Commitment([]seal.Signer{s})
	if err != nil {
		return err
	}
	if committed := a.outer.manifest.Commitment; committed != nil && !slices.Contains(committed, set[0]) {
		return fmt.Errorf("%w, and key %s as %s is none of them", ErrNotAwaited, set[0].Key, text.Quote(s.Role))
	} else if committed == nil && s.Role == seal.Originator && set[0].Key != a.Report.Originator {
		return errors.New("the originator is the key that sealed the capsule; sign in another role, or take it over with rewrap")
	}
	return a.outer.envelope.Add(s)
}

// Stamp gets a time stamp for each signature that choose picks, in place of
// any that it has. If choose is nil, those are the ones that have none. After
// an error, the stamps that it got are kept.
func (a *Amendment) Stamp(ctx context.Context, authority seal.Stamper, choose func(seal.Signature) bool) error {
	if choose == nil {
		choose = unstamped
	}
	return a.outer.envelope.Stamp(ctx, authority, choose)
}

func unstamped(s seal.Signature) bool { return s.Stamp == nil }

// Signatures returns those of the outer layer, as it now stands.
func (a *Amendment) Signatures() []seal.Signature { return slices.Clone(a.outer.envelope.Signatures) }

// Awaited returns the committed signers who have still not signed.
func (a *Amendment) Awaited() []manifest.Signer { return a.outer.awaited() }

// Write writes the amended capsule to dst, which is not the storage that it is
// read from. Every entry is held to the hash that was verified, and one that
// differs is ErrChanged. What ZIP keeps beside the files, such as a comment, is
// unsigned and is dropped. After an error, dst holds nothing of use.
func (a *Amendment) Write(ctx context.Context, dst Output) (*Sealed, error) {
	envelope, err := a.outer.envelope.Marshal()
	if err != nil {
		return nil, err
	}
	meter := &pipeline.Meter{Report: a.progress}
	file := newFileHash(meter)
	err = file.follow(ctx, tape.New(dst), func(ctx context.Context, out io.WriterAt) error {
		copies := a.outer.carried(func(name string) string {
			if name == envelopePath {
				return ""
			}
			return name
		})
		meter.Begin("writing", carriedBytes(copies))
		amended := &archive{dst: out, meter: meter}
		if err := amended.addCarried(ctx, copies); err != nil {
			return err
		}
		meter.Begin(finishing, amended.end)
		if err := amended.addDocument(document{envelopePath, envelope}); err != nil {
			return err
		}
		return amended.close()
	})
	if err != nil {
		return nil, err
	}
	r := a.Report
	written := &Sealed{ID: r.ID, Size: file.size, SHA256: manifest.Hash(file.Sum(nil)), Payload: r.Payload, Events: r.Events}
	if a.outer.Comment {
		written.Warnings = []string{"the ZIP's comment, which nobody had signed, is not kept"}
	}
	return written, nil
}
