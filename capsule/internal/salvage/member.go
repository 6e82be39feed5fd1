package salvage

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// This file has what only the members of a set need.

// SignedRecord returns an entry of the outermost layer, such as the list of a
// set's members, with the envelope that vouches for it. That need not be among
// the Vouchers, since it may reach no file. Both are nil if nothing vouches.
func (c *Capsule) SignedRecord(name string, limit int64) ([]byte, *Voucher, error) {
	p := c.outerProof
	if p == nil {
		return nil, nil, nil
	}
	for _, e := range c.outer.named(name, zipfile.Loose) {
		data, err := c.outer.readAll(e, limit)
		if err != nil || data != nil && sha256.Sum256(data) == p.hashOf(name) {
			return data, new(p.voucher(false)), err
		}
	}
	return nil, nil, nil
}

// OuterClaims returns the hash of the claims in the outermost envelope, or zero unless the originator has signed them.
func (c *Capsule) OuterClaims() manifest.Hash {
	if c.outerProof == nil {
		return manifest.Hash{}
	}
	return c.outerProof.ClaimsHash()
}

// NoteDamage adds a finding to those of Damage.
func (c *Capsule) NoteDamage(finding string) { c.noteDamage("%s", finding) }

// Disown withdraws all that vouches for the capsule's files, for the given reason.
func (c *Capsule) Disown(reason string) {
	c.noteDamage("%s", reason)
	c.forgetRecords()
	c.Vouchers, c.outerProof, c.Listed, c.disowned = nil, nil, false, reason
}

// longestSigning is how long after the closing event an envelope is taken to have been signed, at most.
const longestSigning = time.Hour

// rebuildProof stands in for the lost envelope of a plain capsule. All of its
// claims but the time follow from the manifest and the last event, so they can
// be tried against the hash that the index lists. If that fails, it returns found.
func (c *Capsule) rebuildProof(ctx context.Context, l *layer, found *proof) (*proof, error) {
	manifests, chains := l.named(layout.Manifest, zipfile.Loose), l.named(layout.Chain, zipfile.Loose)
	if len(manifests) == 0 || len(chains) == 0 {
		return found, nil
	}
	m, manifestHash, err := l.parseManifest(manifests[0])
	if m == nil {
		return found, err
	}
	line, err := l.lastEvent(chains[0])
	if err != nil {
		return nil, err
	}
	event, _ := ijson.ParseObject(nil, line) // nil, and so without members, if it is damaged
	var last chain.Hash
	closed, err := time.Parse(time.RFC3339, event.Get("timestamp").Text())
	if err != nil || !event.Get("hash").Hex(last[:]) {
		return found, nil //nolint:nilerr // a damaged event is no failure
	}
	profile := ""
	if m.SetIndex {
		profile = `"profile":{"id":"x-evidence-set","version":"1.0"},`
	}
	for signed := closed; signed.Sub(closed) < longestSigning; signed = signed.Add(time.Second) {
		claims := fmt.Sprintf(`{"capsule_id":"%s","cipher":"%s","content_index_hash":"%s","encrypted_blob_hash":null,"entry_hash":"%s",`+
			`"first_event_hash":"%s","manifest_hash":"%s",%s"signed_at":"%s","version":"%s"}`,
			m.ID, seal.NoCipher, m.IndexHash, last, m.FirstEvent, manifestHash, profile, chain.Timestamp(signed), m.Version)
		if sha256.Sum256([]byte(claims)) != c.opts.Endorsed {
			continue
		}
		// An envelope must have a signer, so it gets one whose signature is not valid.
		unsigned := fmt.Sprintf(`{"signers":[{"role":"%s","public_key":"%s","signature":"%s"}],%s`, seal.Originator, m.Originator, strings.Repeat("0", 128), claims[1:])
		envelope, err := seal.Open(ctx, []byte(unsigned))
		if envelope == nil {
			return nil, err
		}
		p := &proof{Envelope: envelope, signed: true, endorsed: true, originator: m.Originator}
		return p, p.readManifest(l)
	}
	return found, nil
}
