package per

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// Options describe the domain of a receipt. Each is checked if it is given, but without
// both a receipt is untrusted at best.
type Options struct {
	Manifest *Manifest
	View     *View
}

// A Receipt is a payload and the key that signed it.
type Receipt struct {
	Payload
	Key ed25519.PublicKey
}

// Verify checks a receipt. Package legacy describes the three results.
func Verify(receipt []byte, opts Options) (*Receipt, *legacy.Result, error) {
	return conclude.Run(legacy.PER, func(conclude.Warn) (*Receipt, error) {
		doc, err := parse(receipt, "payload", "signature")
		if err != nil {
			return nil, err
		}
		p := readPayload(doc.Get("payload"), readAscending)
		if err := doc.Err(); err != nil {
			return nil, err
		}
		key, err := checkSignature(doc.Get("signature"), p)
		if err != nil {
			return nil, err
		}
		return &Receipt{*p, key}, opts.check(p, key)
	})
}

func checkSignature(n form.Node, p *Payload) (ed25519.PublicKey, error) {
	if !n.Present() {
		return nil, conclude.NoSignature(legacy.Informational, "the receipt has no signature, so it is not authoritative")
	}
	n.Only("payload_hash", "public_key", "signature", "algorithm")
	stated, keyMember, signatureMember := n.Get("payload_hash").Hex(sha256.Size), n.Get("public_key"), n.Get("signature")
	keyMember.Text()
	signatureMember.Text()
	// The sizes of the key and the signature depend on the algorithm.
	if named := n.Get("algorithm").Text(); n.Err() == nil && named != algorithm {
		return nil, conclude.Invalid(legacy.UnsupportedAlg, "signature.algorithm is %s; only %s is defined", text.Quote(named), algorithm)
	}
	key, signature := keyMember.Hex(ed25519.PublicKeySize), signatureMember.Hex(ed25519.SignatureSize)
	switch hash := sha256.Sum256(p.encode()); {
	case n.Err() != nil:
		return nil, n.Err()
	case !bytes.Equal(hash[:], stated):
		return nil, conclude.Invalid(legacy.PayloadHashMismatch, "signature.payload_hash is not the hash of the payload")
	case !edsig.Verify(key, hash[:], signature):
		return nil, conclude.Invalid(legacy.BadSignature, "the signature was not made over this payload by the key inside the receipt")
	}
	return key, nil
}

func (o Options) check(p *Payload, key ed25519.PublicKey) error {
	otherDomain := func(what, domain string) error {
		return conclude.Invalid(legacy.DomainMismatch, "the receipt is for the domain %s, but the %s is for %s", text.Quote(p.DomainID), what, text.Quote(domain))
	}
	switch {
	case o.Manifest != nil && o.Manifest.domain != p.DomainID:
		return otherDomain("manifest", o.Manifest.domain)
	case o.View != nil && o.View.domain != p.DomainID:
		return otherDomain("view", o.View.domain)
	}
	if o.Manifest != nil {
		if err := o.Manifest.authorise(key); err != nil {
			return err
		}
	}
	if o.View != nil {
		if err := o.View.confirm(p); err != nil {
			return err
		}
	}
	switch {
	case o.Manifest == nil:
		return conclude.Untrusted(legacy.NoAuthority, "no manifest was given; the receipt matches the key inside it, which anyone can supply")
	case o.View == nil:
		return conclude.Untrusted(legacy.NoAuthority, "no view was given, so the snapshot, the log and the inputs were not checked")
	}
	return nil
}
