package per

import (
	"crypto"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/legacy/internal/form"
)

// ParseUnsigned reads a receipt that is yet to be signed. Its inputs may be in
// any order.
func ParseUnsigned(receipt []byte) (*Payload, error) {
	doc, err := parse(receipt, "payload", "signature")
	if err != nil {
		return nil, err
	}
	if doc.Get("signature").Present() {
		return nil, errors.New("the receipt has a signature already, and holds only one")
	}
	p := readPayload(doc.Get("payload"), readIDs)
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return p, nil
}

type storedReceipt struct {
	Profile string `json:"profile"`
	Payload struct {
		Payload
		Reserved uint32 `json:"reserved0"`
	} `json:"payload"`
	Signature storedSignature `json:"signature,omitzero"`
}

type storedSignature struct {
	PayloadHash string `json:"payload_hash"`
	PublicKey   string `json:"public_key"`
	Signature   string `json:"signature"`
	Algorithm   string `json:"algorithm"`
}

// Sign returns a signed receipt, with the inputs sorted. An input that is given
// twice is an error.
func Sign(key crypto.Signer, p Payload) ([]byte, error) {
	public, err := edsig.PublicKey(key)
	if err != nil {
		return nil, err
	}
	p.InputIDs = slices.Sorted(slices.Values(p.InputIDs))
	r := storedReceipt{Profile: profile}
	r.Payload.Payload = p
	doc, err := form.Marshal(r)
	if err != nil {
		return nil, err
	}
	readPayload(doc.Get("payload"), readAscending)
	if doc.Err() != nil {
		return nil, doc.Err()
	}
	hash := sha256.Sum256(p.encode())
	signature, err := edsig.Sign(key, hash[:])
	if err != nil {
		return nil, err
	}
	r.Signature = storedSignature{hex.EncodeToString(hash[:]), hex.EncodeToString(public), hex.EncodeToString(signature), algorithm}
	if doc, err = form.Marshal(r); err != nil {
		return nil, err
	}
	return form.Pretty(doc.Value)
}
