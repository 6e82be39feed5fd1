package capsule

import (
	"context"
	"io"
	"math"
	"slices"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/chain"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func (s *sealer) writeOutput(ctx context.Context, dst Output) (*Sealed, error) {
	destination := pack.Stream(io.NewOffsetWriter(dst, 0))
	if s.Portable || s.fixedBytes() {
		destination = pack.WithoutDescriptors(dst)
	}
	sealed, err := s.write(ctx, destination)
	if err != nil {
		return nil, err
	}
	return sealed, cutAfter(dst, sealed.Size)
}

// fixedBytes reports whether the capsule must be the same on every run.
func (s *sealer) fixedBytes() bool { return s.Reproducible && !s.encrypts() }

func (s *sealer) encrypts() bool { return len(s.Recipients) > 0 }

func (s *sealer) write(ctx context.Context, dst pack.Destination) (*Sealed, error) {
	written, err := pack.Write(ctx, dst, pack.Options{Meter: &s.meter, Small: s.Portable, Reproducible: s.fixedBytes()}, func(ctx context.Context, w *pack.Writer) error {
		if s.encrypts() {
			return s.writeEncrypted(ctx, w)
		}
		_, err := s.writePlain(ctx, w, manifest.ID{})
		return err
	})
	if err != nil {
		return nil, err
	}
	if s.Portable && written.Descriptors {
		s.sealed.Warnings = append(s.sealed.Warnings,
			"the capsule was written as a stream, so it has ZIP data descriptors, which Java's ZipInputStream refuses; write it to a file to avoid them")
	}
	s.sealed.Size, s.sealed.SHA256 = written.Size, written.SHA256
	return &s.sealed, nil
}

// writePlain writes the entries of a plain capsule, and returns what its
// envelope claims. If that capsule is the inner layer of an encrypted one,
// outerID is the id of both; otherwise it is zero.
func (s *sealer) writePlain(ctx context.Context, w *pack.Writer, outerID manifest.ID) (seal.Claims, error) {
	if err := s.writeContents(ctx, w); err != nil {
		return seal.Claims{}, err
	}
	events, err := s.writeChain(ctx, w, outerID)
	if err != nil {
		return seal.Claims{}, err
	}
	m := s.newManifest(events.First, w.Index(), !s.encrypts())
	m.Participants, m.Skills = s.history.Participants(), s.skillIDs
	manifestHash, err := writeManifest(w, m)
	if err != nil {
		return seal.Claims{}, err
	}
	s.sealed.ID, s.sealed.Events = m.ID, events.Events
	claims := seal.Claims{
		Version: m.Version, ID: m.ID, FirstEvent: events.First, LastEvent: events.Last,
		ManifestHash: manifestHash, IndexHash: m.IndexHash, Cipher: seal.NoCipher, SignedAt: chain.Timestamp(s.now()),
		SetIndex: m.SetIndex,
	}
	return claims, s.writeEnvelope(ctx, w, claims, !s.encrypts())
}

// writeContents writes the payload, its inventory and the documents.
func (s *sealer) writeContents(ctx context.Context, w *pack.Writer) error {
	if s.handover != nil {
		s.meter.Begin("sealing", s.handover.size())
		if err := w.AddVerified(ctx, s.handover.files); err != nil {
			return err
		}
	}
	if s.payload != nil {
		s.meter.Begin("sealing", s.sealed.Payload.Bytes)
		if err := w.AddPayload(ctx, s.payload, s.Compress); err != nil {
			return err
		}
		s.sealed.Payload = evidence.Count(s.payload.Items)
		if err := s.writeInventory(ctx, w); err != nil {
			return err
		}
	}
	if err := addDocuments(ctx, w, s.documents); err != nil || s.encrypts() {
		return err
	}
	return addDocuments(ctx, w, s.setDocuments)
}

func addDocuments(ctx context.Context, w *pack.Writer, documents []document) error {
	for _, doc := range documents {
		if err := w.AddBytes(ctx, doc.path, doc.data); err != nil {
			return err
		}
	}
	return nil
}

func (s *sealer) writeInventory(ctx context.Context, w *pack.Writer) (err error) {
	inventory := s.payload.Inventory()
	if s.Reproducible {
		inventory.MakeReproducible()
	}
	size := pack.AtMost(int64(len(inventory.Items)+1) * (evidence.MaxLineSize + 1))
	s.inventory, err = w.AddProduced(ctx, evidence.InventoryPath, size, inventory.Encode)
	if err != nil {
		return err
	}
	for name, content := range inventory.Attachments() {
		if err := w.AddBytes(ctx, name, content); err != nil {
			return err
		}
	}
	return nil
}

func (s *sealer) writeChain(ctx context.Context, w *pack.Writer, outerID manifest.ID) (summary chain.Summary, err error) {
	if s.fixedBytes() {
		s.history.DeriveNonces(w.Index().Hash(), s.Label)
	}
	closing := history.Closing{Inventory: s.inventory, Payload: s.sealed.Payload, ID: outerID, Now: s.now}
	if s.Index != nil {
		closing.IsIndex, closing.Members = true, len(s.Index.Members)
	}
	_, err = w.AddProduced(ctx, layout.Chain, boundFor(s.history.ExpectedSize()), func(dst io.Writer) (err error) {
		summary, err = s.history.Write(ctx, dst, closing)
		return err
	})
	return summary, err
}

// boundFor turns an expected size into a bound, with a wide margin for files that grow.
func boundFor(expected int64, known bool) pack.Size {
	const margin = 4
	if !known || expected > math.MaxInt64/margin {
		return pack.Size{}
	}
	return pack.AtMost(expected * margin)
}

func (s *sealer) newManifest(first chain.Hash, index manifest.Index, outermost bool) *manifest.Manifest {
	m := &manifest.Manifest{
		Version: s.Version, Originator: s.commitment[0].Key, Label: s.Label,
		FirstEvent: first, Index: index, CreatedAt: chain.Timestamp(s.started), SetIndex: outermost && s.Index != nil,
	}
	if s.Version != manifest.V06 { // one reader of 0.6 refuses a commitment
		m.Commitment = s.commitment[:len(s.signers)]
		if outermost { // the only layer that can be signed without decrypting
			m.Commitment = s.commitment
		}
	}
	if s.handover != nil {
		m.Succeed(s.handover.parent)
	}
	return m
}

// writeManifest adds m, whose id and index hash it fills in, and returns its hash.
func writeManifest(w *pack.Writer, m *manifest.Manifest) (manifest.Hash, error) {
	data, hash, err := m.Marshal()
	if err != nil {
		return hash, err
	}
	return hash, w.AddUnindexed(layout.Manifest, data)
}

// writeEnvelope signs the claims, and adds the last entry of a layer.
func (s *sealer) writeEnvelope(ctx context.Context, w *pack.Writer, claims seal.Claims, outermost bool) error {
	envelope, err := seal.Sign(claims, s.signers...)
	if err == nil && outermost {
		envelope, err = s.finishEnvelope(ctx, envelope)
	}
	if err != nil {
		return err
	}
	if err := s.checkPortable(len(w.Entries())+1, w.ContentSize()+int64(len(envelope))); err != nil {
		return err
	}
	if err := w.AddUnindexed(layout.Envelope, envelope); err != nil {
		return err
	}
	return checkManifestSize(w.Entries())
}

// checkManifestSize holds the manifest to its limit, which depends on all the entries of its layer.
func checkManifestSize(entries []*pack.Entry) error {
	i := slices.IndexFunc(entries, func(e *pack.Entry) bool { return e.Name == layout.Manifest })
	return manifest.CheckSize(entries[i].Size, len(entries), func(i int) string { return entries[i].Name })
}

// finishEnvelope notes the outermost envelope's claims, and returns it with the time stamps that could be had.
func (s *sealer) finishEnvelope(ctx context.Context, envelope []byte) ([]byte, error) {
	e, err := seal.Open(ctx, envelope)
	if err != nil {
		return nil, err
	}
	s.sealed.ClaimsHash = e.ClaimsHash()
	if s.Authority == nil {
		return envelope, nil
	}
	s.sealed.StampErr = e.Stamp(ctx, s.Authority, unstamped)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	stamped, err := e.Marshal()
	if err != nil { // the tokens do not fit
		stamped, s.sealed.StampErr = envelope, err
	}
	return stamped, nil
}
