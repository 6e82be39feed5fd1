package capsule

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/precheck"
	"example.com/capsule/chain"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// ErrNoRecords means that a capsule names a predecessor, but does not keep its
// records. Rewrap always keeps them, and other writers need not.
var ErrNoRecords = errors.New("its records were not kept")

// A Holding is an earlier capsule, as its successor's copy of its records shows it.
//
// The records are checked: they are those of the declared predecessor, and their
// signatures verify. They are still the successor's claim, since anyone can make
// up a predecessor with keys of their own. Report.Lineage compares the claim with
// the earlier capsule itself.
type Holding struct {
	manifest.Predecessor
	Hop int // 1 for a parent
	// Fault is ErrNoRecords, or says why the records cannot be relied on. Unless
	// it is nil, the fields below are empty.
	Fault error

	Label, SignedAt string // its originator's own word
	Signers         []Signer
	EventCount      int64
	// Changed lists the files that it held and this capsule lacks or holds with
	// other content, and those under payload/ that it did not hold.
	Changed []string

	content *layer
	chain   int // the entry of content that has its events
}

// Custody returns the capsules that this one descends from, nearest first, as far
// as their records lead. It returns at most 256.
func (r *Reader) Custody(ctx context.Context) ([]*Holding, error) {
	var holdings []*Holding
	add := func(predecessors []manifest.Predecessor, hop int) {
		for _, p := range predecessors {
			known := func(h *Holding) bool { return h.Predecessor == p }
			if len(holdings) < maxHops && !slices.ContainsFunc(holdings, known) {
				holdings = append(holdings, &Holding{Predecessor: p, Hop: hop})
			}
		}
	}
	add(r.Report.Predecessors, 1)
	for i := 0; i < len(holdings); i++ {
		h := holdings[i]
		earlier, err := h.read(ctx, r.content)
		if err != nil && !isRecordsFault(err) {
			return nil, err
		} else if err != nil {
			*h = Holding{Predecessor: h.Predecessor, Hop: h.Hop, Fault: err}
		}
		add(earlier, h.Hop+1)
	}
	return holdings, nil
}

// isRecordsFault tells a finding about the records from a failure to read the capsule.
func isRecordsFault(err error) bool {
	_, inChain := errors.AsType[*chain.Problem](err)
	return inChain || problem.Code(err) != "" || errors.Is(err, ErrNoRecords) || errors.Is(err, seal.ErrBadSignature)
}

// Events is Reader.Events for the earlier capsule. It returns the Fault if there is one.
func (h *Holding) Events(ctx context.Context, each func(chain.Record) error) error {
	if h.Fault != nil {
		return h.Fault
	}
	_, err := h.walkChain(ctx, each)
	return err
}

func (h *Holding) walkChain(ctx context.Context, each func(chain.Record) error) (chain.Summary, error) {
	// A parent may have been read leniently, and its odd names are no sign of tampering.
	opts := chain.Options{OnEvent: each, OnNonstandard: func(*chain.Problem) {}, Workers: h.content.workers}
	return chain.Verify(ctx, h.content.reread(ctx, h.chain), opts)
}

// read fills h from the records in content, and returns its own predecessors.
func (h *Holding) read(ctx context.Context, content *layer) ([]manifest.Predecessor, error) {
	h.content = content
	// See recordsFolder for the two names.
	folder := predecessorsFolder + "/" + h.ID.String()
	if longer := folder + "-" + h.ManifestHash.String(); content.report.holds(longer) {
		folder = longer
	}
	if !content.report.holds(folder) {
		return nil, ErrNoRecords
	}
	m, err := h.readManifest(ctx, folder+"/"+layout.Manifest)
	if err != nil {
		return nil, err
	}
	if err := h.readSigners(ctx, folder); err != nil {
		return nil, err
	}
	if err := h.readChain(ctx, folder+"/"+layout.Chain); err != nil {
		return nil, err
	}
	var compared Ancestor
	compared.compareFiles(&Report{files: m.Index}, content.report)
	h.Label, h.Changed = m.Label, compared.Changed
	return m.Predecessors(), nil
}

func (h *Holding) readManifest(ctx context.Context, path string) (*manifest.Manifest, error) {
	entries := h.content.archive.Entries
	data, err := h.readRecord(ctx, path, func(size int64) error {
		return manifest.CheckSize(size, len(entries), func(i int) string { return entries[i].Name })
	})
	if err != nil {
		return nil, err
	}
	m, hash, err := manifest.ParseLenient(data)
	if err != nil {
		return nil, fmt.Errorf("the kept manifest: %w", err)
	}
	if hash != h.ManifestHash || m.ID != h.ID || m.Version != h.Version || m.Originator != h.Originator {
		return nil, problem.New(problem.HashMismatch, "the kept manifest is not that of the declared predecessor")
	}
	return m, nil
}

// readSigners reads the envelope, or both envelopes if the earlier capsule was encrypted.
func (h *Holding) readSigners(ctx context.Context, folder string) error {
	name, outerPath := Outer, folder+outerRecords+layout.Envelope
	if _, wasEncrypted := h.content.archive.Find(outerPath); wasEncrypted {
		outer, err := h.readEnvelope(ctx, outerPath, Outer)
		if err != nil {
			return err
		}
		if outer.Cipher == seal.NoCipher {
			return problem.New(problem.EncryptionMismatch, "the kept outer envelope is not that of an encrypted capsule")
		}
		name = Inner
	}
	envelope, err := h.readEnvelope(ctx, folder+"/"+layout.Envelope, name)
	if err != nil {
		return err
	}
	if envelope.ManifestHash != h.ManifestHash {
		return problem.New(problem.HashMismatch, "the kept envelope signs another manifest")
	}
	h.SignedAt = envelope.SignedAt
	return nil
}

// readEnvelope checks one envelope, and adds its signatures to the Signers.
func (h *Holding) readEnvelope(ctx context.Context, path string, name Layer) (*seal.Envelope, error) {
	data, err := h.readRecord(ctx, path, precheck.AtMost(seal.MaxSize))
	if err != nil {
		return nil, err
	}
	e, err := seal.Open(ctx, data)
	if err != nil {
		return nil, fmt.Errorf("the kept envelope: %w", err)
	}
	if e.ID != h.ID || e.FirstEvent != h.FirstEvent || e.LastEvent != h.LastEvent {
		return nil, problem.New(problem.IDMismatch, "the kept envelope is not that of the declared predecessor")
	}
	byOriginator := func(s seal.Signature) bool { return s.Role == seal.Originator && s.Key == h.Originator }
	if !slices.ContainsFunc(e.Signatures, byOriginator) {
		return nil, problem.New(problem.OriginatorNotSigned, "the kept envelope lacks its originator's signature")
	}
	for _, s := range e.Signatures {
		h.Signers = append(h.Signers, Signer{name, s})
	}
	return e, nil
}

func (h *Holding) readChain(ctx context.Context, path string) (err error) {
	h.chain, err = h.findRecord(path)
	if err != nil {
		return err
	}
	summary, err := h.walkChain(ctx, nil)
	if err != nil {
		return fmt.Errorf("the kept events: %w", err)
	}
	if summary.First != h.FirstEvent || summary.Last != h.LastEvent {
		return problem.New(problem.HashMismatch, "the kept events are not those that were signed")
	}
	h.EventCount = summary.Events
	return nil
}

func (h *Holding) findRecord(path string) (entry int, err error) {
	entry, found := h.content.archive.Find(path)
	if !found {
		return 0, problem.New(problem.MissingRequiredFile, "the record %s is missing", path)
	}
	return entry, nil
}

func (h *Holding) readRecord(ctx context.Context, path string, checkSize func(int64) error) ([]byte, error) {
	entry, err := h.findRecord(path)
	if err != nil {
		return nil, err
	}
	if err := checkSize(h.content.archive.Entries[entry].Size); err != nil {
		return nil, err
	}
	return io.ReadAll(h.content.reread(ctx, entry))
}
