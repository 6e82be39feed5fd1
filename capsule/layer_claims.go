package capsule

import (
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// checkClaims holds the manifest to its own formula, and the envelope to the manifest.
func (l *layer) checkClaims() {
	m, e := l.manifest, l.envelope
	if m.ID != manifest.NewID(m.Version, m.Originator, m.FirstEvent) {
		l.problem(AreaManifest, problem.IDMismatch, layout.Manifest, "the id does not follow from the version, the originator's key and the first event")
	}
	if e.ManifestHash != l.manifestHash {
		l.problem(AreaManifest, problem.HashMismatch, layout.Manifest, "the manifest does not match the envelope's manifest_hash")
	}
	if e.ID != m.ID {
		l.problem(AreaEnvelope, problem.IDMismatch, layout.Envelope, "capsule_id is not the manifest's id")
	}
	if e.FirstEvent != m.FirstEvent {
		l.problem(AreaEnvelope, problem.FirstEventMismatch, layout.Envelope, "first_event_hash is not the manifest's")
	}
	if (e.FirstEvent == chain.Hash{}) != (e.LastEvent == chain.Hash{}) {
		l.problem(AreaEnvelope, problem.MalformedEnvelope, layout.Envelope, "only one of first_event_hash and entry_hash is null")
	}
}

func (l *layer) checkSigners() {
	var signed []manifest.Signer
	for _, s := range l.envelope.Signatures {
		signer := manifest.Signer{Role: s.Role, Key: s.Key}
		if !s.Valid {
			l.problem(AreaEnvelope, problem.BadSignature, layout.Envelope, "the signature of %s as %s does not verify", s.Key, text.Quote(s.Role))
		}
		if slices.Contains(signed, signer) {
			l.problem(AreaEnvelope, problem.DuplicateSigner, layout.Envelope, "%s signs twice as %s", s.Key, text.Quote(s.Role))
		}
		signed = append(signed, signer)
	}
	if !slices.Contains(signed, manifest.Signer{Role: seal.Originator, Key: l.manifest.Originator}) {
		l.problem(AreaEnvelope, problem.OriginatorNotSigned, layout.Envelope, "the originator's key %s has not signed as originator", l.manifest.Originator)
	}
	committed := l.manifest.Commitment
	if !l.allowAwaited || l.name != Outer {
		for _, s := range l.awaited() {
			l.problem(AreaEnvelope, problem.MissingSigner, layout.Envelope, "the manifest commits to a signature by %s as %s, which is missing", s.Key, text.Quote(s.Role))
		}
	}
	for _, s := range signed {
		if _, found := slices.BinarySearchFunc(committed, s, manifest.Signer.Compare); committed != nil && !found {
			l.problem(AreaEnvelope, problem.UnexpectedSigner, layout.Envelope, "%s signs as %s, which the manifest does not commit to", s.Key, text.Quote(s.Role))
		}
	}
}

// awaited returns the committed signers who have not signed.
func (l *layer) awaited() (missing []manifest.Signer) {
	for _, s := range l.manifest.Commitment {
		if !slices.ContainsFunc(l.envelope.Signatures, func(signed seal.Signature) bool { return signed.Key == s.Key && signed.Role == s.Role }) {
			missing = append(missing, s)
		}
	}
	return missing
}

// checkIndex matches the rows with the entries, and notes the hash that each must have.
func (l *layer) checkIndex() {
	m := l.manifest
	if hash := m.Index.Hash(); hash != m.IndexHash {
		l.problem(AreaContentIndex, problem.IndexHashMismatch, layout.Manifest, "the rows do not match the manifest's index_hash")
	} else if hash != l.envelope.IndexHash {
		l.problem(AreaContentIndex, problem.IndexHashMismatch, layout.Envelope, "the rows do not match the envelope's content_index_hash")
	}
	unindexed := func(path string) bool {
		return path == layout.Manifest || path == layout.Envelope || path == layout.Blob && l.encrypted()
	}
	for _, row := range m.Index {
		switch i, found := l.archive.Find(row.Path); {
		case unindexed(row.Path):
			l.problem(AreaContentIndex, problem.MalformedIndex, row.Path, "the content index must not list this file")
		case !found:
			l.problem(AreaContentIndex, problem.MissingEntry, row.Path, "the file is in the content index, but not in the archive")
		default:
			l.files[i].sum, l.files[i].hasSum = row.SHA256, true
		}
	}
	for i, e := range l.archive.Entries {
		if !l.files[i].hasSum && !unindexed(e.Name) {
			l.problem(AreaContentIndex, problem.UnlistedEntry, e.Name, "the file is in the archive, but not in the content index, so nobody signed it")
		}
	}
	m.Index = nil // as large as the archive's directory, and no longer needed
}

// checkEncryption checks that the envelope's cipher and blob hash, the manifest's
// encryption member and content.enc are all present and agree, or are all absent.
func (l *layer) checkEncryption() {
	e, declared := l.envelope, l.manifest.Encryption
	if l.encrypted() && e.Cipher != crypt.Cipher {
		l.problem(AreaEnvelope, problem.UnknownCipher, layout.Envelope, "the cipher is %s, not %q or %q", text.Quote(e.Cipher), seal.NoCipher, crypt.Cipher)
	}
	blob, hasBlob := l.archive.Find(layout.Blob)
	if hasHash := (e.BlobHash != manifest.Hash{}); hasBlob != l.encrypted() || hasHash != l.encrypted() {
		l.problem(AreaBlob, problem.EncryptionMismatch, layout.Blob, "this file, a cipher and an encrypted_blob_hash must be there all together or not at all")
	} else if hasBlob {
		l.files[blob].sum, l.files[blob].hasSum = e.BlobHash, true
	}
	switch {
	case declared == nil && !l.encrypted():
	case declared == nil || !l.encrypted() || declared.Cipher != e.Cipher:
		l.problem(AreaManifest, problem.EncryptionMismatch, layout.Manifest, "encryption does not agree with the envelope's cipher")
	default:
		if _, found := l.archive.Find(declared.MetadataPath); !found || declared.MetadataPath == layout.Manifest || declared.MetadataPath == layout.Envelope || declared.MetadataPath == layout.Blob {
			l.problem(AreaManifest, problem.MissingMetadata, layout.Manifest, "encryption.metadata_path is %s, which is no indexed file", text.Quote(declared.MetadataPath))
		} else if second := l.hashOf(layout.KeysCopy); second != (manifest.Hash{}) && second != l.hashOf(declared.MetadataPath) {
			l.problem(AreaDecryption, problem.MetadataCopyMismatch, layout.KeysCopy, "this copy of the wrapped keys differs from %s", text.Quote(declared.MetadataPath))
		}
	}
}
