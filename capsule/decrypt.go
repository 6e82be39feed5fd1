package capsule

import (
	"context"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/precheck"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// openInner finishes the outer layer of an encrypted capsule and, at L3, opens
// the inner one. It returns nil if there is none to check.
func (v *verifier) openInner(ctx context.Context) (*layer, error) {
	outer, r := v.outer, v.report
	key, keyErr := v.findKey(ctx)
	if keyErr != nil && problem.Code(keyErr) == "" {
		return nil, keyErr
	}
	var plain *io.SectionReader
	if key != nil {
		var err error
		plain, err = v.decrypt(ctx, key)
		if err != nil {
			return nil, err
		}
	}
	// Even without the key, L2 tells whether the capsule is intact.
	if err := v.checkFiles(ctx, outer, nil); err != nil {
		return nil, err
	}
	if extra := outer.unexpectedEntries(); extra > 0 && r.noProblems() {
		r.Notes = append(r.Notes, fmt.Sprintf("beside the encrypted content lies unencrypted data (%s), which is signed but not listed or extracted; unzip reads it", text.Count(extra, "file")))
	}
	if keyErr != nil && r.noProblems() {
		return nil, r.addIfProblem(Outer, AreaDecryption, outer.manifest.Encryption.MetadataPath, keyErr)
	}
	if plain == nil || !r.noProblems() {
		return nil, nil
	}

	r.Decrypted = true
	v.meter.Begin("decrypting", plain.Size())
	inner, err := v.openLayer(ctx, Inner, plain, plain.Size())
	if inner == nil {
		return nil, err
	}
	if inner.encrypted() {
		inner.problem(AreaDecryption, problem.NestedEncryption, layout.Envelope, "the inner capsule must be plain")
		return nil, nil
	}
	for _, member := range []struct {
		name   string
		agrees bool
	}{
		{"capsule_id", inner.envelope.ID == outer.envelope.ID},
		{"first_event_hash", inner.envelope.FirstEvent == outer.envelope.FirstEvent},
		{"entry_hash", inner.envelope.LastEvent == outer.envelope.LastEvent},
		{"predecessors", inner.manifest.LineageAgrees(outer.manifest)},
	} {
		if !member.agrees {
			inner.problem(AreaDecryption, problem.LayerMismatch, "", "the inner and the outer layer disagree on %s", member.name)
		}
	}
	return inner, nil
}

// unexpectedEntries counts what an encrypted capsule's outer layer holds beyond the usual.
func (l *layer) unexpectedEntries() (count int) {
	usual := []string{layout.Manifest, layout.Envelope, layout.Keys, layout.KeysCopy, layout.Blob, layout.Volume, layout.SetIndex}
	for _, e := range l.archive.Entries {
		if !slices.Contains(usual, e.Name) {
			count++
		}
	}
	return count
}

// findKey reads the recipients and, at L3, unwraps the content key. An outer
// layer that has a problem is never decrypted.
func (v *verifier) findKey(ctx context.Context) (*crypt.ContentKey, error) {
	if !v.report.noProblems() {
		return nil, nil
	}
	data, err := v.outer.readDocument(ctx, v.outer.manifest.Encryption.MetadataPath, precheck.AtMost(crypt.MaxMetadataSize))
	var metadata *crypt.Metadata
	if err == nil {
		metadata, err = crypt.ParseMetadata(data)
	}
	if err == nil {
		v.report.Recipients, v.report.RecipientKinds = metadata.Recipients(), metadata.Kinds()
	}
	switch {
	case err != nil && (v.opts.Level == L3 || problem.Code(err) == ""):
		return nil, err
	case err != nil: // L2 only hashes the metadata
		v.report.Notes = append(v.report.Notes, "nobody will be able to decrypt this capsule: "+err.Error())
		return nil, nil
	case v.opts.Level == L2 || !v.report.noProblems():
		return nil, nil
	}

	identities := v.opts.Identities
	if len(identities) == 0 && v.opts.FindIdentities != nil {
		identities, err = v.opts.FindIdentities()
		if err != nil {
			return nil, err
		}
	}
	if len(identities) == 0 {
		return nil, ErrNoIdentity
	}
	key, err := metadata.UnwrapContext(ctx, v.outer.manifest.Version, identities...)
	if errors.Is(err, crypt.ErrNoMatch) {
		v.report.cause = err
		err = problem.New(problem.NotARecipient, "%v", err).AsUnsupported(string(MissingCapability))
	}
	return key, err
}

// decrypt checks the blob's hash and its tag in one read, and only then gives
// access to the plaintext. It returns nil if there is a problem.
func (v *verifier) decrypt(ctx context.Context, key *crypt.ContentKey) (*io.SectionReader, error) {
	outer := v.outer
	i, _ := outer.archive.Find(layout.Blob)
	blob, binding := outer.archive.Entries[i], bindingOf(outer.manifest)
	try := func() (*io.SectionReader, error) {
		d, err := key.Decrypt(blob.Size, binding)
		if err != nil {
			return nil, err
		}
		err = outer.checkEntry(ctx, i, func(h hash.Hash, src io.Reader) error {
			_, err := pipeline.HashCopy(ctx, d, src, h)
			return err
		})
		if err != nil || !v.report.noProblems() {
			return nil, err
		}
		return d.Open(outer.section(i))
	}
	plain, err := try()
	if errors.Is(err, crypt.ErrAuthentication) {
		// Nothing in a capsule says which form of associated data it has.
		binding.Manifest = outer.manifestHash
		v.meter.Begin("verifying", blob.Size)
		plain, err = try()
		v.report.BoundManifest = plain != nil
	}
	switch {
	case errors.Is(err, crypt.ErrAuthentication):
		outer.problem(AreaDecryption, problem.AuthenticationFailed, layout.Blob, "%v", err)
	case errors.Is(err, crypt.ErrTooLarge):
		outer.problem(AreaBlob, problem.LimitExceeded, layout.Blob, "%v", err)
	default:
		return plain, err
	}
	return nil, nil
}
