package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/precheck"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// A layer is one archive under verification.
type layer struct {
	name    Layer
	src     io.ReaderAt
	archive *zipfile.Archive

	// These come from the verifier, and are the same for both layers.
	report         *Report
	meter          *pipeline.Meter
	workers        int
	allowAwaited   bool
	savePrefixSums bool

	manifest     *manifest.Manifest
	manifestHash manifest.Hash
	envelope     *seal.Envelope

	files []file           // one for each of archive.Entries
	items []*evidence.Item // the tree that extraction gives
}

// file is what is known of an entry.
type file struct {
	sum        manifest.Hash // what its stored bytes must hash to
	hasSum     bool
	read       bool            // it has been checked, and its problems reported
	prefixSums []manifest.Hash // see prefixHasher
	item       *evidence.Item
}

func (l *layer) problem(area Area, code, path, format string, args ...any) {
	l.report.add(Problem{Layer: l.name, Area: area, Code: code, Path: path, Message: fmt.Sprintf(format, args...)}, "")
}

func (l *layer) encrypted() bool { return l.envelope.Cipher != seal.NoCipher }

// openLayer checks the container, the manifest and the envelope. It returns nil
// if nothing more can be checked.
func (v *verifier) openLayer(ctx context.Context, name Layer, src io.ReaderAt, size int64) (*layer, error) {
	if ok, err := v.precheckLayer(ctx, name, src, size); !ok {
		return nil, err
	}
	archive, err := zipfile.Open(ctx, src, size)
	if err != nil {
		return nil, v.report.addIfProblem(name, AreaContainer, "", err)
	}
	l := &layer{
		name: name, src: src, archive: archive, files: make([]file, len(archive.Entries)),
		report: v.report, meter: &v.meter, workers: v.opts.Workers, allowAwaited: v.opts.AllowAwaited, savePrefixSums: v.savePrefixSums,
	}
	if archive.Comment {
		v.report.Notes = append(v.report.Notes, fmt.Sprintf("the %s ZIP has a comment, which is unsigned", name))
	}
	if ok, err := l.readDocuments(ctx); !ok {
		return nil, err
	}
	l.describe()
	l.noteNonstandardParticipants()
	l.checkClaims()
	l.checkSigners()
	l.checkIndex()
	l.checkEncryption()
	if err := l.checkSetRecords(ctx, v.opts.AllowIndex); err != nil {
		return nil, err
	}
	return l, nil
}

// precheckLayer reports whether a layer keeps to the limits, and so may be loaded.
func (v *verifier) precheckLayer(ctx context.Context, name Layer, src io.ReaderAt, size int64) (ok bool, err error) {
	refusal, err := precheck.Layer(ctx, src, size, v.opts.Level == L3)
	if refusal == nil || err != nil {
		return err == nil, err
	}
	area := map[string]Area{
		"": AreaContainer, layout.Blob: AreaBlob, layout.Envelope: AreaEnvelope, layout.Manifest: AreaManifest,
		layout.Keys: AreaDecryption, evidence.InventoryPath: AreaContentIndex, layout.Chain: AreaChain,
	}[refusal.Entry]
	if refusal.Event == 0 {
		return false, v.report.addIfProblem(name, area, refusal.Entry, refusal.Err)
	}
	v.report.add(Problem{Layer: name, Area: area, Code: problem.Code(refusal.Err), Path: refusal.Entry, Event: refusal.Event, Message: refusal.Err.Error()}, "")
	return false, nil
}

// readDocuments parses the manifest and the envelope, and checks that both name
// one version and profile that is known.
func (l *layer) readDocuments(ctx context.Context) (ok bool, err error) {
	manifestData, manifestErr := l.readDocument(ctx, layout.Manifest, func(size int64) error {
		return manifest.CheckSize(size, len(l.archive.Entries), func(i int) string { return l.archive.Entries[i].Name })
	})
	if manifestErr == nil {
		l.manifest, l.manifestHash, manifestErr = parseManifest(manifestData)
	}
	envelopeData, envelopeErr := l.readDocument(ctx, layout.Envelope, precheck.AtMost(seal.MaxSize))
	if envelopeErr == nil {
		l.envelope, envelopeErr = seal.Open(ctx, envelopeData)
	}
	if errors.Is(envelopeErr, seal.ErrBadSignature) {
		envelopeErr = nil // checkSigners reports each
	}

	const unknownVersion = problem.UnsupportedVersion
	switch m, e := problem.Code(manifestErr), problem.Code(envelopeErr); {
	case manifestErr != nil && m == "":
		return false, manifestErr
	case envelopeErr != nil && e == "":
		return false, envelopeErr
	case m == unknownVersion: // a later format may differ in anything
		envelopeErr = nil
	case e == unknownVersion:
		manifestErr = nil
	case m == profile.Unsupported && e == m && manifestErr.Error() == envelopeErr.Error():
		envelopeErr = nil
	case m == profile.Unsupported && (e == "" || e == m), e == profile.Unsupported && m == "",
		m == "" && e == "" && l.manifest.SetIndex != l.envelope.SetIndex:
		manifestErr, envelopeErr = problem.New(problem.ProfileMismatch, "the manifest and the envelope do not name the same profile and version"), nil
	case m == "" && e == "" && l.manifest.Version != l.envelope.Version:
		manifestErr = problem.New(problem.VersionMismatch, "the manifest has version %s, but the envelope has %s", l.manifest.Version, l.envelope.Version)
	}
	if l.name == Outer && cmp.Or(manifestErr, envelopeErr) != nil {
		l.noteClaimedID(manifestData, manifestErr)
	}
	manifestArea := AreaManifest
	if problem.Code(manifestErr) == problem.MalformedIndex {
		manifestArea = AreaContentIndex
	}
	return manifestErr == nil && envelopeErr == nil, errors.Join(
		l.report.addIfProblem(l.name, manifestArea, layout.Manifest, manifestErr),
		l.report.addIfProblem(l.name, AreaEnvelope, layout.Envelope, envelopeErr),
	)
}

// noteClaimedID lets Lineage place a capsule whose documents are refused.
func (l *layer) noteClaimedID(manifestData []byte, manifestErr error) {
	if l.manifest != nil {
		l.report.identity.ID = l.manifest.ID
	} else if fault, ok := errors.AsType[*problem.Error](manifestErr); ok && fault.Unsupported != "" {
		doc, _ := ijson.ParseObject(nil, manifestData)
		doc.Get("id").Hex(l.report.identity.ID[:])
	}
}

// readDocument returns the whole of an entry, if its size passes the check.
func (l *layer) readDocument(ctx context.Context, path string, checkSize func(int64) error) (data []byte, err error) {
	i, found := l.archive.Find(path)
	if !found {
		return nil, problem.New(problem.MissingRequiredFile, "the file is missing, and every capsule has it")
	}
	if err := checkSize(l.archive.Entries[i].Size); err != nil {
		return nil, err
	}
	data = make([]byte, l.archive.Entries[i].Size)
	return data, l.parseEntry(ctx, i, func(r io.Reader) error {
		_, err := io.ReadFull(r, data)
		return err
	})
}

// describe copies the layer's claims into the report.
func (l *layer) describe() {
	r, m := l.report, l.manifest
	if l.name == Outer {
		r.Version, r.ID, r.Label, r.SignedAt = m.Version, m.ID, m.Label, l.envelope.SignedAt
		r.Originator, r.ClaimsHash, r.envelope = m.Originator, l.envelope.ClaimsHash(), l.hashOf(layout.Envelope)
		r.Encrypted, r.Participants, r.Awaited = l.encrypted(), m.Participants, l.awaited()
	}
	r.identity = l.identity()
	if predecessors := m.Predecessors(); predecessors != nil {
		r.Predecessors = predecessors
	}
	for _, s := range l.envelope.Signatures {
		r.Signers = append(r.Signers, Signer{l.name, s})
	}
}
