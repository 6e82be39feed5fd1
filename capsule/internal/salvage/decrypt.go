package salvage

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"hash/crc32"
	"slices"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A plaintext is the view of an encrypted entry. Nothing in it is authentic
// until a signature has vouched for it.
type plaintext struct {
	source *source
	key    unwrappedKey
	blob   *zipfile.Found
	size   int64
	// If bytes were inserted into the ciphertext or removed from it, all from
	// movedFrom on lies blob.Inserted bytes further on in the file.
	movedFrom int64
}

type unwrappedKey struct {
	*crypt.ContentKey
	metadata manifest.Hash // of the copy of the wrapped keys that gave it
}

func newPlaintext(src *source, key unwrappedKey, blob *zipfile.Found) *plaintext {
	size := blob.Size
	if !blob.Cut {
		size -= crypt.TagSize
	}
	size = min(max(size, 0), crypt.MaxContentSize)
	return &plaintext{source: src, key: key, blob: blob, size: size, movedFrom: size}
}

func (p *plaintext) fileOffset(offset int64) int64 {
	if offset >= p.movedFrom {
		offset += p.blob.Inserted
	}
	return p.blob.Data + offset
}

// ReadAt gives zeros where the ciphertext is missing, as a source does.
func (p *plaintext) ReadAt(b []byte, offset int64) (int, error) {
	for rest := b; len(rest) > 0; {
		part := rest
		for _, boundary := range []int64{0, p.movedFrom, p.size} {
			if offset < boundary {
				part = part[:min(int64(len(part)), boundary-offset)]
			}
		}
		if offset < 0 || offset >= p.size {
			clear(part)
		} else if err := p.decrypt(part, offset); err != nil {
			return 0, err
		}
		rest, offset = rest[len(part):], offset+int64(len(part))
	}
	return len(b), nil
}

func (p *plaintext) decrypt(b []byte, offset int64) error {
	start := p.fileOffset(offset)
	if _, err := p.source.ReadAt(b, start); err != nil {
		return err
	}
	if err := p.key.DecryptUnauthenticated(b, offset); err != nil {
		return err
	}
	for _, gap := range p.source.missing(start, int64(len(b))) {
		clear(b[gap.Offset-start:][:gap.Length])
	}
	return nil
}

// decrypt returns the inner layer, or nil if no key gives one.
func (c *Capsule) decrypt(ctx context.Context, outer *layer, outerProof *proof) (*layer, *plaintext, error) {
	keys, err := c.unwrapKeys(ctx, outer, outerProof)
	if err != nil || len(keys) == 0 {
		return nil, nil, err
	}
	// A copy of the keys can be damaged in its nonce and still unwrap, and a
	// damaged header leaves several places where the ciphertext may start.
	var likely, others []*plaintext
	for _, blob := range outer.named(layout.Blob, zipfile.Loose) {
		for _, key := range keys {
			p, start := newPlaintext(c.source, key, blob), make([]byte, 4)
			if _, err := p.ReadAt(start, 0); err != nil {
				return nil, nil, err
			}
			if bytes.Equal(start, []byte("PK\x03\x04")) {
				likely = append(likely, p)
			} else {
				others = append(others, p)
			}
		}
	}
	for _, p := range append(likely, others...) {
		inner, err := c.findInner(ctx, p)
		if err != nil {
			return nil, nil, err
		}
		if len(inner.Entries) > 0 {
			return inner, p, nil
		}
	}
	c.noteDamage("the encrypted content decrypts to nothing that can be recognised")
	return nil, nil, nil
}

// findInner finds the entries of a plaintext. After bytes that were inserted or
// removed, the ciphertext meets the wrong keystream and yields no more headers,
// so the last entry found shows from where on it has moved.
func (c *Capsule) findInner(ctx context.Context, p *plaintext) (*layer, error) {
	inner, err := findEntries(ctx, p, p.size, c.opts.Meter)
	if err != nil || inner.Fault == nil || p.blob.Inserted == 0 {
		return inner, err
	}
	moved := *p
	moved.movedFrom = 0
	for _, e := range inner.Entries {
		moved.movedFrom = e.Data
		if !e.Cut && e.Standing != zipfile.Enclosed {
			moved.movedFrom += e.Size
		}
	}
	second, err := findEntries(ctx, &moved, p.size, c.opts.Meter)
	if err != nil {
		return nil, err
	}
	// The count alone does not decide, since the first scan may have counted what a stored archive holds.
	findsLater := slices.ContainsFunc(second.Entries, func(e zipfile.Found) bool { return e.Header >= moved.movedFrom })
	if !findsLater && len(second.Entries) <= len(inner.Entries) {
		return inner, nil
	}
	second.unmoved = p
	return second, nil
}

// unwrapKeys returns the content key from each different copy of the wrapped keys that gives one.
func (c *Capsule) unwrapKeys(ctx context.Context, outer *layer, outerProof *proof) (keys []unwrappedKey, err error) {
	names := []string{layout.Keys, layout.KeysCopy}
	if outerProof != nil && outerProof.manifest != nil && outerProof.manifest.Encryption != nil {
		names = append(names, outerProof.manifest.Encryption.MetadataPath)
	}
	var tried []manifest.Hash
	var refusal error
	for _, name := range names {
		for _, e := range outer.named(name, zipfile.Loose) {
			data, err := outer.readAll(e, crypt.MaxMetadataSize)
			if err != nil {
				return nil, err
			}
			hash := manifest.Hash(sha256.Sum256(data))
			metadata, err := crypt.ParseMetadata(data)
			if err != nil || slices.Contains(tried, hash) {
				continue
			}
			tried = append(tried, hash)
			key, err := c.unwrap(ctx, metadata)
			switch {
			case err == nil:
				keys = append(keys, unwrappedKey{key, hash})
			case errors.Is(err, crypt.ErrNoMatch) && crc32.ChecksumIEEE(data) == e.CRC:
				refusal = err // from a damaged copy, this says nothing about the user's key
			case !errors.Is(err, crypt.ErrNoMatch) && problem.Code(err) == "":
				return nil, err
			}
		}
	}
	if len(keys) > 0 {
		return keys, nil
	}
	if refusal == nil {
		c.noteDamage("no copy of the wrapped keys is intact, and none opens with this key, so nothing can be decrypted")
	}
	return nil, refusal
}

// unwrap tries each version of the format, since the records that name it may be lost.
func (c *Capsule) unwrap(ctx context.Context, metadata *crypt.Metadata) (key *crypt.ContentKey, err error) {
	identities, err := c.opts.Identities()
	if err != nil {
		return nil, err
	}
	var failure error
	for _, version := range []manifest.Version{manifest.V06, manifest.V07} {
		key, err = metadata.UnwrapContext(ctx, version, identities...)
		if problem.Code(err) == "" {
			return key, err
		}
		failure = cmp.Or(failure, err)
	}
	return nil, failure
}
