package sie

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"strings"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// A Keyring gives the key of each trusted issuer.
type Keyring map[string]ed25519.PublicKey

// ParseKeyring reads one flat JSON object, from issuer to a key in base64.
func ParseKeyring(data []byte) (Keyring, error) {
	doc, err := form.Parse(data)
	if err != nil {
		return nil, err
	}
	ring := Keyring{}
	for issuer, key := range doc.Members() {
		ring[issuer] = key.Key(form.Node.Base64)
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return ring, nil
}

// Options give Verify the keys to trust. The first of Key, Keyring and
// TrustEmbeddedKey that gives a key for the issuer decides alone.
type Options struct {
	Key     ed25519.PublicKey // trusted whatever issuer the envelope names
	Keyring Keyring
	// TrustEmbeddedKey accepts the envelope's own public_key, with a warning.
	// Anyone can make an envelope that passes this way.
	TrustEmbeddedKey bool
	// File, unless it is nil, must hold the signed content, as Text reads it.
	File io.Reader
}

// Verify checks an envelope. Package legacy describes the three results.
func Verify(data []byte, opts Options) (*Instruction, *legacy.Result, error) {
	return conclude.Run(legacy.SIE, func(warn conclude.Warn) (*Instruction, error) {
		doc, err := form.Parse(data)
		if err != nil {
			return nil, err
		}
		e, _ := readEnvelope(doc)
		signature := doc.Get("signature").Base64(ed25519.SignatureSize)
		if err := doc.Err(); err != nil {
			return nil, err
		}
		signed, err := signedBytes(doc.Value)
		if err != nil {
			return nil, err
		}

		key, whose := opts.Key, "the key that was given"
		if key == nil {
			key, whose = opts.Keyring[e.Issuer], "the keyring's key for "+text.Quote(e.Issuer)
		}
		trusted := key != nil
		if !trusted {
			key, whose = e.embeddedKey, "the key inside it"
		}
		if key != nil && !edsig.Verify(key, signed, signature) {
			return nil, conclude.Invalid(legacy.BadSignature, "the signature was not made over this envelope by %s", whose)
		}
		if e.embeddedKey != nil && !key.Equal(e.embeddedKey) {
			warn(legacy.EmbeddedKeyDiffers, "public_key is not the key that signed; it is not covered, and was ignored")
		}
		if err := e.checkContent(opts.File); err != nil {
			return nil, err
		}
		switch issuer := text.Quote(e.Issuer); {
		case trusted:
		case key == nil:
			return nil, conclude.Untrusted(legacy.UnknownIssuer, "no key is known for the issuer %s, so the signature was not checked", issuer)
		case !opts.TrustEmbeddedKey:
			return nil, conclude.Untrusted(legacy.UnknownIssuer, "no key is known for the issuer %s; the envelope matches the key inside it, which anyone can supply", issuer)
		default:
			warn(legacy.EmbeddedKeyTrusted, "the key came from the envelope itself, so nothing shows that %s signed", issuer)
		}
		e.Constraints.Other = otherConstraints(signed)
		return &e.Instruction, nil
	})
}

func (e *envelope) checkContent(file io.Reader) error {
	if hash := sha256.Sum256([]byte(e.Content)); e.contentHash != nil && !bytes.Equal(hash[:], e.contentHash) {
		return conclude.Invalid(legacy.ContentHashMismatch, "payload.sha256 is not the hash of payload.content")
	}
	if file == nil {
		return nil
	}
	data, err := io.ReadAll(io.LimitReader(file, legacy.MaxSize+1))
	if err != nil {
		return conclude.CannotCheck(err)
	} else if string(data) == e.Content { // even if it has a CR, as other signers' may
		return nil
	}
	switch content, err := Text(data); {
	case err == nil && content == e.Content:
		return nil
	case err != nil:
		return conclude.Invalid(legacy.FileMismatch, "the file is not the signed content: %v", err)
	case strings.TrimPrefix(content, byteOrderMark) == strings.TrimPrefix(e.Content, byteOrderMark):
		return conclude.Invalid(legacy.FileMismatch, "the file differs from the signed content, though only by a byte-order mark")
	}
	return conclude.Invalid(legacy.FileMismatch, "the file differs from the signed content")
}
