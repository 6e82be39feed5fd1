package seal

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

type brokenDevice struct{ crypto.Signer }

func (brokenDevice) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) {
	return make([]byte, ed25519.SignatureSize), nil
}

func TestSignRefuses(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, 32))
	for want, signers := range map[string][]Signer{
		"from 1 to 1000":  make([]Signer, MaxSigners+1),
		"no signing key":  {{Originator, ed25519.PrivateKey(nil)}},
		"with Ed25519":    {{Originator, testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}},
		"is empty":        {{"", key}},
		"given twice":     {{"notary", key}, {"notary", key}},
		"does not verify": {{Originator, brokenDevice{key}}},
	} {
		if _, err := Sign(Claims{Version: manifest.V06}, signers...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSignersTimesSizeIsLimited(t *testing.T) {
	signer := Signer{Originator, ed25519.NewKeyFromSeed(make([]byte, 32))}
	var doc map[string]any
	testenv.Do(json.Unmarshal(testenv.Must(Sign(Claims{Version: manifest.V06, Cipher: NoCipher, SignedAt: "2026-03-01T14:05:00Z"}, signer)), &doc))
	doc["x-padding"] = strings.Repeat("p", maxSignedBytes/MaxSigners)
	doc["signers"] = slices.Repeat(doc["signers"].([]any), MaxSigners)
	_, err := Open(t.Context(), testenv.Must(json.Marshal(doc)))
	if problem.Code(err) != problem.LimitExceeded || !strings.Contains(err.Error(), "limit of 64 MiB") {
		t.Errorf("got %v", err)
	}

	doc["signers"] = doc["signers"].([]any)[:10]
	if _, err := Open(t.Context(), testenv.Must(json.Marshal(doc))); !errors.Is(err, ErrBadSignature) {
		t.Errorf("within the limit: %v", err)
	}
}

func FuzzOpen(f *testing.F) {
	type statement struct {
		Claims
		manifest.Signer
	}
	signed := map[statement]bool{}
	for _, doc := range testenv.StoredEntries(f, "provenance/envelope.json") {
		f.Add(doc)
		e := testenv.Must(Open(f.Context(), doc))
		for _, s := range e.Signatures {
			signed[statement{e.Claims, manifest.Signer{Role: s.Role, Key: s.Key}}] = true
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := Open(t.Context(), data)
		if e == nil {
			return
		}
		for _, s := range e.Signatures {
			if (s.Valid || err == nil) && !signed[statement{e.Claims, manifest.Signer{Role: s.Role, Key: s.Key}}] {
				t.Errorf("%+v never signed %+v", s, e.Claims)
			}
		}
	})
}
