package capsule

import (
	"context"
	"crypto/sha256"
	"errors"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// writeEncrypted writes the outer layer, with a plain capsule encrypted into
// one of its entries. The tag begins with the associated data, so the first
// event and the outer manifest are settled before any content is read.
func (s *sealer) writeEncrypted(ctx context.Context, w *pack.Writer) error {
	first, err := s.history.FirstHash(ctx)
	if err != nil {
		return err
	}
	key, wrappedKeys, err := crypt.NewContentKeyContext(ctx, s.Version, s.Recipients)
	if err != nil {
		return err
	}
	if err := w.AddBytes(ctx, layout.Keys, wrappedKeys); err != nil {
		return err
	}
	if err := addDocuments(ctx, w, s.setDocuments); err != nil {
		return err
	}
	index := append(w.Index(), manifest.Row{Path: layout.KeysCopy, SHA256: sha256.Sum256(wrappedKeys)})
	m := s.newManifest(first, index, true)
	m.Encryption = &manifest.Encryption{MetadataPath: layout.Keys, Cipher: crypt.Cipher}
	manifestHash, err := writeManifest(w, m)
	if err != nil {
		return err
	}

	encryption := pack.Encryption{Key: key, Binding: bindingOf(m)}
	if s.BindManifest {
		encryption.Binding.Manifest = manifestHash
	}
	var claims seal.Claims
	blobHash, err := w.AddEncrypted(layout.Blob, boundFor(s.expectedSize()), encryption, func(inner *pack.Writer) (err error) {
		claims, err = s.writePlain(ctx, inner, m.ID)
		if err == nil && claims.ID != m.ID {
			err = errors.New("the event log changed during the seal")
		}
		return err
	})
	if err != nil {
		return err
	}

	if err := w.AddBytes(ctx, layout.KeysCopy, wrappedKeys); err != nil {
		return err
	}
	claims.ManifestHash, claims.IndexHash, claims.SetIndex = manifestHash, m.IndexHash, m.SetIndex
	claims.Cipher, claims.BlobHash = crypt.Cipher, blobHash
	return s.writeEnvelope(ctx, w, claims, true)
}

// expectedSize estimates the size of the inner capsule from the sizes that its
// files state. known is false if there is a stream among them.
func (s *sealer) expectedSize() (size int64, known bool) {
	// A name stands in two ZIP headers, the manifest and the inventory.
	overhead := func(name string) int64 { return int64(1<<10 + 5*len(name)) }
	size, known = s.history.ExpectedSize()
	for _, doc := range s.documents {
		size += int64(len(doc.data)) + overhead(doc.path)
	}
	if s.handover != nil {
		for _, f := range s.handover.files {
			size += f.Content.Size() + overhead(f.Name)
		}
	}
	if s.payload == nil {
		return size, known
	}
	for _, it := range s.payload.Items {
		size += overhead(it.Name)
		isStream := it.Stored() && it.Size == 0 && it.ModTime.IsZero()
		known = known && !isStream
	}
	// Some file systems, such as /proc, state zero for every file.
	stated := s.sealed.Payload
	return size + stated.Bytes, known && (stated.Bytes > 0 || stated.Files == 0)
}

func bindingOf(m *manifest.Manifest) crypt.Binding {
	return crypt.Binding{Version: m.Version, ID: m.ID, FirstEvent: m.FirstEvent, Originator: m.Originator}
}
