package capsule

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash/crc32"

	"golang.org/x/sync/errgroup"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/tape"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// writeEncrypted writes the outer layer, with a plain capsule encrypted into
// its first entry. The associated data comes first in the tag, so the first
// event and the outer manifest are settled before any content is read.
func (s *sealer) writeEncrypted(ctx context.Context, out *tape.Tape) error {
	first, err := s.history.firstHash(ctx)
	if err != nil {
		return err
	}
	key, metadata, err := crypt.NewContentKey(s.Version, s.recipients)
	if err != nil {
		return err
	}
	m := s.newManifest(first, manifest.Index{{Path: metadataPath, SHA256: sha256.Sum256(metadata)}})
	m.Encryption = &manifest.Encryption{MetadataPath: metadataPath, Cipher: crypt.Cipher}
	_, hash, err := m.Marshal()
	if err != nil {
		return err
	}
	binding := bindingOf(m)
	if s.BindManifest {
		binding.Manifest = hash
	}

	blob := &entry{Entry: zipfile.Entry{Name: blobPath, Data: zipfile.HeaderSize(blobPath, zipfile.UnknownSize)}}
	w, err := key.Encrypt(ctx, tape.Section{File: out, Start: blob.Data}, binding)
	if err != nil {
		return err
	}
	claims, err := s.writePlain(ctx, w)
	if err == nil && claims.ID != m.ID {
		err = errors.New("the event log changed during the seal")
	}
	if err != nil {
		w.Abort()
		return err
	}
	if err := finishBlob(ctx, out, w, blob); err != nil {
		return err
	}

	a := &archive{dst: out, end: blob.Data + blob.Size, entries: []*entry{blob}}
	if err := a.addBytes(ctx, metadataPath, metadata); err != nil {
		return err
	}
	claims.Cipher, claims.BlobHash = crypt.Cipher, blob.sum
	_, err = s.finishLayer(a, m, claims)
	return err
}

func bindingOf(m *manifest.Manifest) crypt.Binding {
	return crypt.Binding{Version: m.Version, ID: m.ID, FirstEvent: m.FirstEvent, Originator: m.Originator}
}

// finishBlob adds the tag and the header, and hashes the entry. The header
// holds a CRC that depends on the tag, and the hash of the whole file cannot
// start without it, so it is written as early as can be: the two hashes then
// run side by side, while the disk catches up.
func finishBlob(ctx context.Context, out *tape.Tape, w *crypt.Writer, blob *entry) error {
	ciphertext, size, crc, err := out.Reread(blob.Data)
	if err != nil {
		w.Abort()
		return err
	}
	h := sha256.New()
	var tag [crypt.TagSize]byte
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		_, err := pipeline.Copy(ctx, h, ciphertext)
		return err
	})
	group.Go(func() (err error) {
		if tag, err = w.Finish(); err != nil {
			return err
		}
		blob.Size, blob.CRC = size+crypt.TagSize, crc32.Update(crc, crc32.IEEETable, tag[:])
		_, err = out.WriteAt(zipfile.AppendHeader(nil, blob.Entry), blob.Header)
		return err
	})
	err = group.Wait()
	h.Write(tag[:])
	blob.sum = manifest.Hash(h.Sum(nil))
	return err
}
