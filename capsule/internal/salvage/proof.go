package salvage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// A proof is an envelope of the archive's own, with what its signatures reach.
type proof struct {
	*seal.Envelope
	entry  *zipfile.Found
	stored []byte
	// signatures are the valid ones. There is at least one, unless it is endorsed.
	signatures []seal.Signature
	// signed says that the key from which the capsule's id follows is among them, or that it is endorsed.
	signed     bool
	endorsed   bool // see Options.Endorsed
	originator seal.PublicKey

	manifest *manifest.Manifest // nil unless the envelope has its hash
	index    manifest.Index     // from the manifest, if the envelope has the hash of these rows
	hasIndex bool
}

// findProof returns the layer's envelope, or nil if none survives. One of a
// lower standing than least may be that of a capsule in the payload.
func (c *Capsule) findProof(ctx context.Context, l *layer, least zipfile.Standing) (*proof, error) {
	for _, e := range l.named(layout.Envelope, least) {
		data, err := l.readAll(e, seal.MaxSize)
		if err != nil {
			return nil, err
		}
		envelope, err := seal.Open(ctx, data)
		if fault, ok := errors.AsType[*problem.Error](err); ok && fault.Unsupported != "" && crc32.ChecksumIEEE(data) == e.CRC {
			c.noteDamage("%s", fault.Message)
		}
		if envelope == nil {
			continue
		}
		p := newProof(envelope, e, data)
		if envelope.ClaimsHash() == c.opts.Endorsed {
			p.signed, p.endorsed = true, true
		} else if len(p.signatures) == 0 {
			continue
		}
		return p, p.readManifest(l)
	}
	return nil, ctx.Err()
}

func newProof(envelope *seal.Envelope, entry *zipfile.Found, stored []byte) *proof {
	p := &proof{Envelope: envelope, entry: entry, stored: stored}
	for _, s := range envelope.Signatures {
		isOriginator := manifest.NewID(envelope.Version, s.Key, envelope.FirstEvent) == envelope.ID
		if s.Valid && isOriginator {
			p.signed, p.originator = true, s.Key
		}
		if s.Valid {
			p.signatures = append(p.signatures, s)
		}
	}
	return p
}

// vouchers returns the signatures that may be shown and trusted. Anyone can add
// a signature, so none counts that poses as the originator's, or that a
// manifest which names the signers does not name.
func (p *proof) vouchers() []seal.Signature {
	return slices.DeleteFunc(slices.Clone(p.signatures), func(s seal.Signature) bool {
		if s.Key == p.originator {
			return false
		}
		committed := p.manifest == nil || p.manifest.Commitment == nil || slices.Contains(p.manifest.Commitment, manifest.Signer{Role: s.Role, Key: s.Key})
		return s.Role == seal.Originator || !committed
	})
}

func (p *proof) agreesWith(other *proof) bool {
	return p.ID == other.ID && p.FirstEvent == other.FirstEvent && p.LastEvent == other.LastEvent
}

func (p *proof) readManifest(l *layer) error {
	for _, e := range l.named(layout.Manifest, zipfile.Loose) {
		m, hash, err := l.parseManifest(e)
		if err != nil {
			return err
		}
		if m == nil || m.Index.Hash() != p.IndexHash {
			continue
		}
		// The envelope has the hash of the rows too, so damage elsewhere in the manifest costs no file.
		p.index, p.hasIndex = m.Index, true
		if hash == p.ManifestHash {
			p.manifest = m
		}
		return nil
	}
	return nil
}

// parseManifest returns nil unless the entry is a well-formed manifest.
func (l *layer) parseManifest(e *zipfile.Found) (*manifest.Manifest, manifest.Hash, error) {
	if manifest.CheckSize(e.Size, len(l.Entries), func(i int) string { return l.Entries[i].Name }) != nil {
		return nil, manifest.Hash{}, nil
	}
	data, err := l.readAll(e, e.Size)
	if err != nil {
		return nil, manifest.Hash{}, err
	}
	m, hash, _ := manifest.ParseLenient(data)
	return m, hash, nil
}

// hashOf returns the signed hash of an entry, or zero.
func (p *proof) hashOf(name string) manifest.Hash {
	if i := slices.IndexFunc(p.index, func(row manifest.Row) bool { return row.Path == name }); i >= 0 {
		return p.index[i].SHA256
	}
	return manifest.Hash{}
}

// maxClosingEvent is far more than the size of any closing event.
const maxClosingEvent = 64 << 10

// findClosing returns what the closing event commits to, if the chain still
// ends with the event that was signed. The rest of the chain may be damaged.
func findClosing(l *layer, p *proof) (history.Commitment, error) {
	for _, e := range l.named(layout.Chain, zipfile.Loose) {
		event, err := l.lastEvent(e)
		if err != nil {
			return history.Commitment{}, err
		}
		if commitment, ok := history.ReadClosingEvent(event, p.LastEvent); ok {
			return commitment, nil
		}
	}
	return history.Commitment{}, nil
}

// lastEvent returns the last line of a chain, if it may be a closing event. The line
// is found by its own first and last bytes, since the line breaks may be damaged too.
func (l *layer) lastEvent(chain *zipfile.Found) ([]byte, error) {
	tail := make([]byte, min(chain.Size, maxClosingEvent))
	_, err := l.ReadAt(tail, chain.Data+chain.Size-int64(len(tail)))
	start, end := bytes.LastIndex(tail, []byte(`{"seq":`)), bytes.LastIndexByte(tail, '}')
	if err != nil || start < 0 || end < start {
		return nil, err
	}
	return tail[start : end+1], nil
}

// readInventory returns the inventory with this hash, or nil.
func (c *Capsule) readInventory(ctx context.Context, want manifest.Hash) (*evidence.Inventory, error) {
	for _, e := range c.content.named(evidence.InventoryPath, zipfile.Loose) {
		// It is hashed in the very read that parses it, in case the file changes.
		h := sha256.New()
		stored := io.TeeReader(c.content.section(e), h)
		inventory, decodeErr := evidence.Decode(stored)
		if decodeErr != nil && problem.Code(decodeErr) == "" {
			return nil, decodeErr
		}
		if _, err := pipeline.Copy(ctx, io.Discard, stored); err != nil {
			return nil, err
		}
		if manifest.Hash(h.Sum(nil)) != want {
			continue
		}
		if decodeErr != nil {
			c.noteDamage("the inventory is as it was signed, but cannot be used: %v", decodeErr)
			return nil, nil
		}
		return inventory, c.loadAttachments(ctx, inventory)
	}
	return nil, nil
}

func (c *Capsule) loadAttachments(ctx context.Context, inventory *evidence.Inventory) error {
	err := inventory.LoadAttachments(func(name string, limit int64) ([]byte, error) {
		for _, e := range c.content.named(name, zipfile.Loose) {
			return c.content.readAll(e, limit) // it is held to the hash in its name
		}
		return nil, nil
	})
	if problem.Code(err) == "" {
		return errors.Join(err, ctx.Err())
	}
	c.noteDamage("the record of some extended attributes is damaged, so files may lack them")
	return nil
}

// mayBeNested reports whether an envelope that no directory lists may be that
// of a capsule in the payload. The headers lead into such a capsule if the size
// of the file that holds it was zeroed, or if its content imitates a
// descriptor. That file is then one that the signed records do not know.
func (c *Capsule) mayBeNested(ctx context.Context, p *proof, known func(name string) bool) (bool, error) {
	if p.endorsed || p.entry.Standing != zipfile.InSequence {
		return false, nil
	}
	seen := map[string]bool{}
	for i := range c.content.Entries {
		e := &c.content.Entries[i]
		if e.Header >= p.entry.Header {
			break
		}
		repeated := seen[e.Name]
		seen[e.Name] = true
		if repeated {
			return true, nil
		}
		if known(e.Name) || !strings.HasPrefix(e.Name, evidence.Root+"/") {
			continue
		}
		// A right CRC shows that only the name is damaged.
		crc := crc32.NewIEEE()
		if _, err := pipeline.Copy(ctx, crc, c.content.section(e)); err != nil {
			return false, err
		}
		if e.Descriptor || e.Size == 0 || crc.Sum32() != e.CRC {
			return true, nil
		}
	}
	return false, nil
}
