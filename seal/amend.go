package seal

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A Stamper fetches an RFC 3161 token over a message, as a *timestamp.Authority does.
type Stamper interface {
	Stamp(ctx context.Context, message []byte) (token []byte, err error)
}

// ErrAlreadySigned means that a key has signed in that role before.
var ErrAlreadySigned = errors.New("has already signed")

var errNotOpened = errors.New("only an envelope from Open can be changed")

// Add signs an envelope from Open once more. The signers are no part of what
// is signed, so the earlier signatures stay valid. It takes any role that a
// reader would, since a capsule may await one that CheckSigners refuses.
func (e *Envelope) Add(s Signer) error {
	if e.payload == nil {
		return errNotOpened
	}
	key, err := KeyOf(s.Key)
	if err != nil {
		return err
	}
	added := manifest.Signer{Role: s.Role, Key: key}
	if err := checkSigner(added); err != nil {
		return err
	}
	for _, earlier := range e.Signatures {
		if (manifest.Signer{Role: earlier.Role, Key: earlier.Key}) == added {
			return fmt.Errorf("key %s %w as %s", earlier.Key, ErrAlreadySigned, text.Quote(s.Role))
		}
	}
	if len(e.entries) >= MaxSigners {
		return fmt.Errorf("the envelope has reached the limit of %d signers", MaxSigners)
	}
	if err := checkSignedBytes(len(e.entries)+1, e.payload); err != nil {
		return err
	}
	signed, err := sign(e.Version, e.payload, s.Key, added)
	if err != nil {
		return err
	}
	stored, err := ijson.Marshal(signed)
	if err != nil {
		return err
	}
	return e.addEntry(stored)
}

// Stamp gets a token for each signature that choose picks, in place of any
// that it has. After an error, those that it got are kept.
func (e *Envelope) Stamp(ctx context.Context, authority Stamper, choose func(Signature) bool) error {
	if len(e.entries) != len(e.Signatures) {
		return errNotOpened
	}
	for i := range e.entries {
		entry := &e.entries[i]
		if !choose(e.Signatures[i]) {
			continue
		}
		token, err := authority.Stamp(ctx, entry.signature)
		if err != nil {
			return err
		}
		stored := entry.stored.Without(stampMember)
		stored = ijson.AppendMember(stored[:len(stored)-1], ijson.AppendString(nil, stampMember), ijson.AppendString(nil, base64.StdEncoding.EncodeToString(token)))
		stored = append(stored, '}')
		entry.stored = stored
		e.Signatures[i].Stamp = &Stamp{Token: token, Signature: entry.signature}
	}
	return nil
}

// Marshal returns an envelope from Open as it now stands, with every unknown
// member. Changes to its exported fields have no effect.
func (e *Envelope) Marshal() ([]byte, error) {
	if e.payload == nil {
		return nil, errNotOpened
	}
	doc := append(jsontext.Value(nil), e.payload[:len(e.payload)-1]...)
	doc = append(doc, `,"signers":[`...)
	for _, entry := range e.entries {
		doc = append(append(doc, entry.stored...), ',')
	}
	doc = append(doc[:len(doc)-1], "]}"...)
	// Indentation can multiply the size by the depth of nesting, so only an
	// envelope that is sure to stay within the limit is indented.
	if len(doc) <= MaxSize/(2*ijson.MaxDepth) {
		err := doc.Indent(jsontext.WithIndent("  "))
		return doc, err
	}
	if len(doc) > MaxSize {
		return nil, errTooLarge()
	}
	return doc, nil
}
