package salvage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/history"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// vouch settles what is signed, and by whom. own is the envelope of the layer
// that holds the files. outer and plain are those of an encrypted capsule.
// Either envelope may be nil, and if both are there, they agree.
func (c *Capsule) vouch(ctx context.Context, own, outer *proof, plain *plaintext) error {
	if own != nil && (!own.signed || own.Cipher != seal.NoCipher) {
		own = nil
	}
	if outer != nil && (!outer.signed || outer.Cipher == seal.NoCipher) {
		outer = nil
	}
	closing, err := c.readRecords(ctx, own, outer)
	if err != nil {
		return err
	}
	if own != nil {
		nested, err := c.mayBeNested(ctx, own, c.signedNames())
		if err != nil {
			return err
		}
		if nested {
			c.noteDamage("the envelope that was found does not know the files before it, so it may be that of a capsule in the payload, and vouches for nothing")
			c.forgetRecords()
			c.outerProof = nil
			return nil
		}
	}

	// The outer signers signed the hash of the closing event, and through it the inventory.
	outerVouches := outer != nil && c.inventory != nil && closing.Inventory == c.inventoryHash
	ownVouches := own != nil && (own.hasIndex || c.inventory != nil)
	trusted := func(p *proof) bool {
		return p.endorsed || c.opts.Policy == nil || c.opts.Policy.Check(p.vouchers()).Satisfied
	}
	if ownVouches && !trusted(own) && outer != nil && trusted(outer) {
		// Those who signed later answer for the inner manifest only if the ciphertext is what they signed.
		intact, err := c.signsInner(ctx, outer, own, plain)
		if err != nil {
			return err
		}
		if intact || outerVouches {
			ownVouches, outerVouches = false, true
		}
		if !intact && outerVouches {
			c.index = nil
		}
	}
	c.addVouchers(outerVouches, outer, ownVouches, own, trusted)
	if c.Untrusted {
		c.forgetRecords()
	}
	c.Listed = c.index != nil || c.inventory != nil
	return nil
}

// addVouchers records the envelopes that vouch and are trusted or, if none is, all that vouch.
func (c *Capsule) addVouchers(outerVouches bool, outer *proof, ownVouches bool, own *proof, trusted func(*proof) bool) {
	var all []Voucher
	add := func(p *proof, inner bool) {
		v := p.voucher(inner)
		all = append(all, v)
		if trusted(p) {
			c.Vouchers = append(c.Vouchers, v)
		}
	}
	if outerVouches {
		add(outer, false)
	}
	if ownVouches {
		add(own, c.Encrypted)
	}
	if len(c.Vouchers) == 0 && len(all) > 0 {
		c.Vouchers, c.Untrusted = all, true
	}
}

func (p *proof) voucher(inner bool) Voucher {
	return Voucher{Inner: inner, Claims: p.Claims, ClaimsHash: p.ClaimsHash(), Originator: p.originator, Signatures: p.vouchers(), Endorsed: p.endorsed}
}

// readRecords reads the signed records that the envelopes lead to, and returns
// what the closing event commits to.
func (c *Capsule) readRecords(ctx context.Context, own, outer *proof) (closing history.Commitment, err error) {
	signer := own
	if own == nil {
		signer = outer
	}
	if signer == nil {
		return closing, nil
	}
	closing, err = findClosing(c.content, signer)
	if err != nil {
		return closing, err
	}
	// Anyone can put an outer envelope of their own around another's ciphertext,
	// and only the closing event says whose capsule that is.
	if own == nil && closing.ID != outer.ID {
		c.noteDamage("no closing event ties the content to the outer envelope, which therefore vouches for nothing")
		return history.Commitment{}, nil
	}

	c.inventoryHash = closing.Inventory
	if own != nil && own.hasIndex {
		c.index, c.inventoryHash = own.index, own.hashOf(evidence.InventoryPath)
	}
	if own != nil && own.manifest == nil {
		c.noteDamage("the manifest is damaged or lost")
	}
	if c.inventoryHash == (manifest.Hash{}) {
		if c.index == nil {
			c.noteDamage("no closing event commits to an inventory, so the signatures reach no file")
		}
		return closing, nil
	}
	c.inventory, err = c.readInventory(ctx, c.inventoryHash)
	if c.inventory == nil {
		c.noteDamage("the inventory is damaged or lost")
	}
	return closing, err
}

func (c *Capsule) forgetRecords() { c.index, c.inventory = nil, nil }

// signedNames returns a test of whether the signed records name an entry.
func (c *Capsule) signedNames() func(name string) bool {
	var names map[string]bool
	return func(name string) bool {
		if names == nil {
			names = map[string]bool{}
			for _, row := range c.index {
				names[row.Path] = true
			}
			for _, it := range c.inventoryItems() {
				names[it.Entry] = true
			}
		}
		return names[name] || len(names) == 0
	}
}

func (c *Capsule) inventoryItems() []*evidence.Item {
	if c.inventory == nil {
		return nil
	}
	return c.inventory.Items
}

// signsInner reports whether the outer envelope covers the inner one: it has
// the hashes of the key and of the ciphertext, and those give the inner envelope.
func (c *Capsule) signsInner(ctx context.Context, outer, inner *proof, plain *plaintext) (bool, error) {
	if outer.manifest == nil || outer.manifest.Encryption == nil || outer.hashOf(outer.manifest.Encryption.MetadataPath) != plain.key.metadata {
		return false, nil
	}
	c.opts.Meter.Begin("verifying", plain.blob.Size)
	h := sha256.New()
	ciphertext := io.NewSectionReader(meteredReader{offsetReader{c.source, plain.blob.Data}, c.opts.Meter}, 0, plain.blob.Size)
	// The envelope is taken from the very bytes that are hashed, in case the file changes.
	var envelope bytes.Buffer
	for _, part := range []struct {
		dst  io.Writer
		size int64
	}{{io.Discard, inner.entry.Data}, {&envelope, inner.entry.Size}, {io.Discard, plain.blob.Size}} {
		if _, err := pipeline.HashCopy(ctx, part.dst, io.LimitReader(ciphertext, part.size), h); err != nil {
			return false, err
		}
	}
	decrypts := plain.key.DecryptUnauthenticated(envelope.Bytes(), inner.entry.Data) == nil
	return decrypts && bytes.Equal(envelope.Bytes(), inner.stored) && manifest.Hash(h.Sum(nil)) == outer.BlobHash, nil
}
