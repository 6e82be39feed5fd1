package capsule

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/pack"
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

	outer *layer
}

// Amend verifies a capsule as Verify does with AllowAwaited. If it is not
// Valid, the error is a *VerifyError. r must stay open until Write has returned.
// That reads the capsule a second time, which AmendTo avoids.
func Amend(ctx context.Context, r io.ReaderAt, size int64, opts Options) (*Amendment, error) {
	opts.AllowAwaited = true
	v := newVerifier(opts)
	report, err := v.verify(ctx, r, size)
	if err != nil {
		return nil, err
	}
	return &Amendment{Report: report, outer: v.outer}, nil
}

// Sign adds a signature. It fails with seal.ErrAlreadySigned or ErrNotAwaited.
func (a *Amendment) Sign(s seal.Signer) error {
	key, err := seal.KeyOf(s.Key)
	if err != nil {
		return err
	}
	signer, committed := manifest.Signer{Role: s.Role, Key: key}, a.outer.manifest.Commitment
	if !slices.Contains(committed, signer) { // a role that the capsule commits to is taken as it is spelt
		if err := seal.CheckSigners([]manifest.Signer{signer}); err != nil {
			return err
		}
	}
	if committed != nil && !slices.Contains(committed, signer) {
		return fmt.Errorf("%w, and key %s as %s is none of them", ErrNotAwaited, key, text.Quote(s.Role))
	}
	if committed == nil && s.Role == seal.Originator && key != a.Report.Originator {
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
	meter := a.outer.meter
	written, err := pack.Write(ctx, pack.Stream(io.NewOffsetWriter(dst, 0)), pack.Options{Meter: meter}, func(ctx context.Context, w *pack.Writer) error {
		meter.Begin("writing", a.outer.contentSize())
		if err := a.outer.copyFiles(ctx, w); err != nil {
			return err
		}
		return a.writeEnvelope(w)
	})
	if err != nil {
		return nil, err
	}
	return a.describe(written), cutAfter(dst, written.Size)
}

// AmendTo is Amend and Write in one read: it copies the capsule to dst while it
// verifies it. If the capsule proves Valid, edit is called to add signatures or
// time stamps, and only then do the envelope and the ZIP directory follow. So
// after any error, edit's included, what dst has had never verifies.
func AmendTo(ctx context.Context, dst io.Writer, r io.ReaderAt, size int64, opts Options, edit func(*Amendment) error) (*Sealed, error) {
	opts.AllowAwaited = true
	v := newVerifier(opts)
	var amendment *Amendment
	written, err := pack.Write(ctx, pack.Stream(dst), pack.Options{Meter: &v.meter}, func(ctx context.Context, w *pack.Writer) error {
		v.copyOuterTo = w
		report, err := v.verify(ctx, r, size)
		if err != nil {
			return err
		}
		amendment = &Amendment{Report: report, outer: v.outer}
		if err := edit(amendment); err != nil {
			return err
		}
		return amendment.writeEnvelope(w)
	})
	if err != nil {
		return nil, err
	}
	return amendment.describe(written), nil
}

func (a *Amendment) writeEnvelope(w *pack.Writer) error {
	envelope, err := a.outer.envelope.Marshal()
	if err != nil {
		return err
	}
	return w.AddUnindexed(layout.Envelope, envelope)
}

func (a *Amendment) describe(written pack.Result) *Sealed {
	r := a.Report
	sealed := &Sealed{ID: r.ID, Size: written.Size, SHA256: written.SHA256, ClaimsHash: r.ClaimsHash, Payload: r.Payload, Events: r.Events}
	if a.outer.archive.Comment {
		sealed.Warnings = []string{"the ZIP's comment, which nobody had signed, is not kept"}
	}
	return sealed
}
