// Package salvage gets files out of a damaged capsule, and sorts them by what
// vouches for them.
//
// Nothing here relies on the cipher's tag, a CRC or an offset, since whoever can
// write to the capsule can forge those. They only suggest where to look. A file
// is verified only if the bytes that were written have a SHA-256 which a valid
// signature by the originator reaches, in one of these ways:
//
//	envelope -> manifest -> file
//	envelope -> manifest -> inventory -> file
//	envelope -> closing event -> inventory -> file
//
// Every record but the envelope is thus held to a hash, wherever it was found.
// The envelope must also be this capsule's own, and not that of a capsule in
// the payload. Package zipfile tells how sure that is.
//
// Examine finds out what a capsule still holds, and a Tree writes that down.
package salvage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// Options adjust Examine.
type Options struct {
	// Identities is called whenever a key proves to be needed.
	Identities func() ([]*crypt.Identity, error)
	// Policy, unless nil, must be met by the signatures of an envelope for it to vouch.
	Policy *policy.Policy
	// Endorsed, unless zero, is the hash of the envelope's claims as the index of
	// a set lists it. Claims with this hash need no signature of their own.
	Endorsed manifest.Hash
	Meter    *pipeline.Meter // not nil
}

// FindOnce returns a function for Options.Identities. It gives those that are at
// hand, or else calls find, which may be nil, once. If there are none, it fails with errNone.
func FindOnce(atHand []*crypt.Identity, find func() ([]*crypt.Identity, error), errNone error) func() ([]*crypt.Identity, error) {
	return sync.OnceValues(func() (identities []*crypt.Identity, err error) {
		identities = atHand
		if len(identities) == 0 && find != nil {
			identities, err = find()
		}
		if err == nil && len(identities) == 0 {
			err = errNone
		}
		return identities, err
	})
}

// A Capsule is what could be found in a file.
type Capsule struct {
	Encrypted bool
	// Vouchers are the envelopes that vouch for files, the outer one first. If
	// Untrusted is set, they are those that would have.
	Vouchers  []Voucher
	Untrusted bool
	// Listed says that signed records name every file that the capsule had.
	Listed bool

	opts     Options
	damage   []string
	disowned string // see Disown
	source   *source
	content  *layer // nil if nothing can be read
	// The outermost layer, and its envelope if the originator has signed that.
	outer      *layer
	outerProof *proof

	// What is signed.
	index         manifest.Index
	inventory     *evidence.Inventory
	inventoryHash manifest.Hash

	// If nothing is signed, these are what the capsule merely claims.
	claimedInventory *evidence.Inventory
	claimedIndex     manifest.Index
}

// A Voucher is an envelope that the originator has signed.
type Voucher struct {
	Inner      bool
	Claims     seal.Claims
	ClaimsHash manifest.Hash
	Originator seal.PublicKey
	Signatures []seal.Signature // all valid
	Endorsed   bool             // it has the claims of Options.Endorsed
}

// ErrUnreadable means that not one byte of a file could be read.
var ErrUnreadable = errors.New("no part of the file can be read")

// Examine finds the entries and the signed records of the capsule in r. Damage
// is no error, and neither is a failure to read part of r. If the capsule is
// encrypted to other keys, the error is crypt.ErrNoMatch, and the Capsule is
// returned too, with its outer layer alone.
func Examine(ctx context.Context, r io.ReaderAt, size int64, opts Options) (*Capsule, error) {
	c := &Capsule{opts: opts, source: newSource(ctx, r, size)}
	outer, err := findEntries(ctx, c.source, size, opts.Meter)
	if err != nil {
		return nil, err
	}
	if unreadable, err := c.source.unreadable(); unreadable == size && err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	if len(outer.Entries) == 0 {
		c.noteDamage("no entry of a capsule can be found in the file")
		return c, nil
	}
	c.noteStructure("the ZIP structure", outer)
	own, err := c.findProof(ctx, outer, zipfile.InSequence)
	if err != nil {
		return nil, err
	}
	if (own == nil || !own.signed) && opts.Endorsed != (manifest.Hash{}) {
		own, err = c.rebuildProof(ctx, outer, own)
		if err != nil {
			return nil, err
		}
	}
	c.outer = outer
	if own != nil && own.signed {
		c.outerProof = own
		c.Encrypted = own.Cipher != seal.NoCipher
	} else {
		c.Encrypted = holdsCiphertext(outer)
	}
	if c.Encrypted {
		err = c.examineEncrypted(ctx, outer)
	} else {
		c.content = outer
		c.noteProof("the envelope", outer, own)
		err = c.vouch(ctx, own, nil, nil)
	}
	if err == nil && c.content != nil && !c.Listed && !c.Untrusted {
		err = c.readClaims(ctx)
	}
	return c, err
}

// holdsCiphertext tells an encrypted capsule whose envelope is lost from a
// plain one, in whose payload an encrypted capsule may have been found.
func holdsCiphertext(l *layer) bool {
	hasPayload := slices.ContainsFunc(l.Entries, func(e zipfile.Found) bool { return strings.HasPrefix(e.Name, evidence.Root+"/") })
	return !hasPayload && len(l.named(layout.Blob, zipfile.Loose))+len(l.named(layout.Keys, zipfile.Loose))+len(l.named(layout.KeysCopy, zipfile.Loose)) > 0
}

func (c *Capsule) examineEncrypted(ctx context.Context, outer *layer) error {
	if len(outer.named(layout.Blob, zipfile.Loose)) == 0 {
		c.noteDamage("the start of the encrypted content cannot be found")
		return nil
	}
	// Ciphertext holds no records, so any envelope beside it is this capsule's if the ciphertext is.
	outerProof, err := c.findProof(ctx, outer, zipfile.Loose)
	if err != nil {
		return err
	}
	c.noteProof("the outer envelope", outer, outerProof)
	var plain *plaintext
	c.content, plain, err = c.decrypt(ctx, outer, outerProof)
	if c.content == nil {
		return err
	}
	c.noteStructure("the ZIP structure of the encrypted content", c.content)
	followsPayload := slices.ContainsFunc(outer.Entries, func(e zipfile.Found) bool {
		return e.Header < plain.blob.Header && strings.HasPrefix(e.Name, evidence.Root+"/")
	})
	if plain.blob.Standing < zipfile.InSequence || plain.blob.Standing == zipfile.InSequence && followsPayload {
		c.noteDamage("the encrypted content lies after damage that hides where it belongs, so it may be that of a capsule in the payload, and nothing vouches for it")
		return nil
	}
	innerProof, err := c.findProof(ctx, c.content, zipfile.InSequence)
	if err != nil {
		return err
	}
	c.noteProof("the inner envelope", c.content, innerProof)
	if innerProof != nil && outerProof != nil && !innerProof.agreesWith(outerProof) {
		c.noteDamage("the inner and the outer envelope are those of different capsules, which no accident causes, so neither vouches for anything")
		return nil
	}
	return c.vouch(ctx, innerProof, outerProof, plain)
}

func (c *Capsule) noteDamage(format string, args ...any) {
	if finding := fmt.Sprintf(format, args...); !slices.Contains(c.damage, finding) {
		c.damage = append(c.damage, finding)
	}
}

func (c *Capsule) noteStructure(what string, l *layer) {
	if l.Fault == nil {
		return
	}
	if l.Leading > 0 {
		c.noteDamage("the capsule starts only after %s that are no part of it; if this file was once a larger capsule, what was found is one that it held",
			text.Count(l.Leading, "byte"))
		return
	}
	c.noteDamage("%s is damaged or cut short", what)
}

func (c *Capsule) noteProof(what string, l *layer, p *proof) {
	switch {
	case p != nil && !p.signed:
		c.noteDamage("%s has no valid signature by the originator", what)
	case p != nil && len(p.signatures) == 0:
		c.noteDamage("%s is damaged or lost, but the index of the set stands in for it", what)
	case p != nil && len(p.signatures) < len(p.Signatures):
		c.noteDamage("a signature in %s is damaged", what)
	case p != nil:
	case len(l.named(layout.Envelope, zipfile.InSequence)) > 0:
		c.noteDamage("%s, which holds the signatures, is damaged", what)
	case len(l.named(layout.Envelope, zipfile.Enclosed)) > 0:
		c.noteDamage("%s is lost, or cannot be told from that of a capsule in the payload", what)
	default:
		c.noteDamage("%s, which holds the signatures, is lost", what)
	}
}

// Damage says in plain words what has been found wrong so far, apart from the content of files.
func (c *Capsule) Damage() []string { return c.DamageFunc()() }

// DamageFunc returns a function that does what Damage does, without keeping the Capsule in memory.
func (c *Capsule) DamageFunc() func() []string {
	damage, src := slices.Clip(c.damage), c.source
	return func() []string {
		if bytes, err := src.unreadable(); bytes > 0 {
			return append(damage, fmt.Sprintf("%s of the file could not be read: %v", text.Count(bytes, "byte"), err))
		}
		return damage
	}
}
