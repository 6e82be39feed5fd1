package capsule_test

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// An opened is an encrypted capsule as a recipient who can write to it sees it: every part can be replaced.
type opened struct {
	outer, inner map[string]string
	key          *crypt.ContentKey
}

func entriesByName(data []byte) map[string]string {
	entries := map[string]string{}
	for _, f := range testenv.Must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		entries[f.Name] = string(testenv.Must(io.ReadAll(testenv.Must(f.Open()))))
	}
	return entries
}

func openUp(data []byte) opened {
	o := opened{outer: entriesByName(data)}
	o.key = testenv.Must(testenv.Must(crypt.ParseMetadata([]byte(o.outer[metadataFile]))).Unwrap(manifest.V06, identity))
	plain := []byte(o.outer[blobFile][:len(o.outer[blobFile])-crypt.TagSize])
	testenv.Do(o.key.DecryptUnauthenticated(plain, 0))
	o.inner = entriesByName(plain)
	return o
}

// bytes puts the capsule together again, with right CRCs throughout.
func (o opened) bytes() []byte {
	ciphertext := newRawZip(o.inner).bytes()
	testenv.Do(o.key.DecryptUnauthenticated(ciphertext, 0))
	o.outer[blobFile] = string(ciphertext) + strings.Repeat("t", crypt.TagSize)
	return newRawZip(o.outer).bytes()
}

// signedAnew returns an envelope with edited claims, signed by key alone as originator.
func signedAnew(envelope string, key ed25519.PrivateKey, edit func(*seal.Claims)) string {
	claims := testenv.Must(seal.Open(context.Background(), []byte(envelope))).Claims
	edit(&claims)
	return string(testenv.Must(seal.Sign(claims, seal.Signer{Role: seal.Originator, Key: key})))
}

func cosigned(envelope, role string, key ed25519.PrivateKey) string {
	e := testenv.Must(seal.Open(context.Background(), []byte(envelope)))
	testenv.Do(e.Add(seal.Signer{Role: role, Key: key}))
	return string(testenv.Must(e.Marshal()))
}

func sealTwo(content string) []byte {
	return mustSeal(collect(evidence.Bytes("a", []byte(content)), evidence.Bytes("b", []byte("the other file"))), capsule.SealOptions{Recipients: recipients})
}

func TestSalvageVouchesForNoForgery(t *testing.T) {
	data, other := sealTwo("signed"), openUp(sealTwo("forged"))
	asNotarys := func(c *seal.Claims) { c.ID = manifest.NewID(c.Version, keyOf(notary), c.FirstEvent) }
	forge := func(o opened, names ...string) {
		for _, name := range names {
			o.inner[name] = other.inner[name]
		}
	}
	for name, c := range map[string]struct {
		edit     func(o opened)
		verified int
	}{
		"nothing":                      {func(opened) {}, 2},
		"a file":                       {func(o opened) { forge(o, "payload/a") }, 1},
		"a file is added":              {func(o opened) { o.inner["payload/c"] = "forged" }, 2},
		"a file and the inventory":     {func(o opened) { forge(o, "payload/a", inventoryFile) }, 1},
		"a file and the manifest":      {func(o opened) { forge(o, "payload/a", manifestFile) }, 1},
		"all but the chain":            {func(o opened) { forge(o, "payload/a", inventoryFile, manifestFile) }, 0},
		"all but the envelopes":        {func(o opened) { forge(o, "payload/a", inventoryFile, manifestFile, chainFile) }, 0},
		"the whole inner capsule":      {func(o opened) { maps.Copy(o.inner, other.inner) }, 0},
		"the outer envelope":           {func(o opened) { o.outer[envelopeFile] = other.outer[envelopeFile] }, 0},
		"the inner envelope is lost":   {func(o opened) { delete(o.inner, envelopeFile) }, 2},
		"the outer envelope is lost":   {func(o opened) { delete(o.outer, envelopeFile) }, 2},
		"the first keys are another's": {func(o opened) { o.outer[metadataFile] = other.outer[metadataFile] }, 2},
		"the closing event names another inventory": {func(o opened) {
			delete(o.inner, envelopeFile)
			o.inner[chainFile] = strings.Replace(o.inner[chainFile], hexDigest([]byte(o.inner[inventoryFile])), hexDigest([]byte(other.inner[inventoryFile])), 1)
			forge(o, "payload/a", inventoryFile)
		}, 0},
		"a stranger claims the ciphertext as their own": {func(o opened) {
			delete(o.inner, envelopeFile)
			o.outer[envelopeFile] = signedAnew(o.outer[envelopeFile], notary, asNotarys)
		}, 0},
		"a stranger signs as originator under the same id": {func(o opened) {
			for _, layer := range []map[string]string{o.outer, o.inner} {
				layer[envelopeFile] = signedAnew(layer[envelopeFile], notary, func(*seal.Claims) {})
			}
		}, 0},
		"a stranger signs as a second originator": {func(o opened) {
			o.outer[envelopeFile] = strings.Replace(signedAnew(o.outer[envelopeFile], notary, func(*seal.Claims) {}), `"signers": [`,
				`"signers": [`+strings.TrimSuffix(strings.SplitN(o.outer[envelopeFile], `"signers": [`, 2)[1], "]\n}")+",", 1)
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			o := openUp(data)
			c.edit(o)
			got := salvageAll(t, o.bytes())
			files := got.files("verified")
			if got.Verified != c.verified || got.Whole || slices.Contains(slices.Collect(maps.Values(files)), "forged") || c.verified == 0 && len(files) > 0 {
				t.Errorf("got %q from %+v", files, got.Salvaged)
			}
			if slices.ContainsFunc(got.Signers, func(s capsule.Signer) bool { return s.Key != keyOf(originator) }) {
				t.Errorf("the stranger is among %+v", got.Signers)
			}
		})
	}
}

func TestSalvageJudgesTheSignatureThatVouches(t *testing.T) {
	needNotary := capsule.SalvageOptions{Policy: &policy.Policy{Signers: []policy.Signer{{Role: "notary", Key: keyOf(notary)}}}}
	data := sealTwo("signed")
	if got, err := trySalvage(t, data[:len(data)-100], needNotary); !errors.Is(err, capsule.ErrUntrusted) || len(got.Signatures()) != 1 {
		t.Errorf("without the notary: %v", err)
	}

	// The notary signs later, and so only the outer layer.
	o := openUp(data)
	o.outer[envelopeFile] = cosigned(o.outer[envelopeFile], "notary", notary)
	got := testenv.Must(trySalvage(t, newRawZip(o.outer).bytes(), needNotary))
	if !got.Whole || got.item("program.md").State != capsule.StateVerified || len(got.Signatures()) != 2 {
		t.Errorf("whole: %+v", got.Salvaged)
	}

	// The originator then signs another inner manifest, which the notary never saw.
	m, _, err := manifest.Parse([]byte(o.inner[manifestFile]))
	testenv.Do(err)
	o.inner["program.md"] = "forged"
	m.Index[slices.IndexFunc(m.Index, func(row manifest.Row) bool { return row.Path == "program.md" })].SHA256 = manifest.Hash(digest([]byte("forged")))
	stored, hash, err := m.Marshal()
	testenv.Do(err)
	o.inner[manifestFile] = string(stored)
	o.inner[envelopeFile] = signedAnew(o.inner[envelopeFile], originator, func(c *seal.Claims) { c.ManifestHash, c.IndexHash = hash, m.IndexHash })
	got = testenv.Must(trySalvage(t, o.bytes(), needNotary))
	got.want(t, 2, 0, 0)
	if got.item("program.md").State != capsule.StateUnverified {
		t.Errorf("the notary vouches for %q", got.files("verified"))
	}

	delete(o.outer, envelopeFile)
	if _, err := trySalvage(t, o.bytes(), needNotary); !errors.Is(err, capsule.ErrUntrusted) {
		t.Errorf("with the notary's signature lost: %v", err)
	}
}
