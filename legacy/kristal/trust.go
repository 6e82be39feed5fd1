package kristal

import (
	"cmp"
	"crypto/ed25519"
	"strings"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
)

// A TrustStore gives the trusted key of each kid.
type TrustStore map[string]TrustedKey

// revokes reports whether key is revoked under any kid. A signature's kid is not signed, so it could
// be changed to another name for the same key.
func (t TrustStore) revokes(key ed25519.PublicKey) bool {
	for _, entry := range t {
		if entry.Revoked && entry.Key.Equal(key) {
			return true
		}
	}
	return false
}

// A TrustedKey is one entry of a TrustStore.
type TrustedKey struct {
	Key     ed25519.PublicKey
	Revoked bool  // none of its signatures counts, whatever its date or kid
	Scope   Scope // each part that is set must be in the signed payload
}

// A Scope limits a key or a signature. An empty part sets no limit.
type Scope struct {
	Tenant      string `json:"tenant_id,omitempty"`
	Environment string `json:"environment,omitempty"`
}

// String returns s in words, with its parts quoted.
func (s Scope) String() string {
	var parts []string
	if s.Tenant != "" {
		parts = append(parts, "tenant "+text.Quote(s.Tenant))
	}
	if s.Environment != "" {
		parts = append(parts, "environment "+text.Quote(s.Environment))
	}
	return cmp.Or(strings.Join(parts, " and "), "no particular scope")
}

// within reports whether s has each part that limit sets.
func (s Scope) within(limit Scope) bool {
	return (limit.Tenant == "" || s.Tenant == limit.Tenant) && (limit.Environment == "" || s.Environment == limit.Environment)
}

func readScope(n form.Node) Scope {
	return Scope{form.Optional(n.Get("tenant_id"), form.Node.Name), form.Optional(n.Get("environment"), form.Node.Name)}
}

// ParseTrustStore reads {"keys": [{"kid", "alg": "ed25519", "public_key"}]},
// with each key in unpadded base64url. An entry may also have revoked, tenant_id
// and environment. Any other member is an error, since it may be one of those misspelt.
func ParseTrustStore(data []byte) (TrustStore, error) {
	doc, err := form.Parse(data)
	if err != nil {
		return nil, err
	}
	store := TrustStore{}
	for entry := range doc.Only("keys").Get("keys").Elements() {
		kid := entry.Only("kid", "alg", "public_key", "revoked", "tenant_id", "environment").Get("kid")
		if _, taken := store[kid.Name()]; taken {
			kid.Failf("is listed twice")
		}
		entry.Get("alg").Is(signatureAlg)
		store[kid.Name()] = TrustedKey{
			Key: entry.Get("public_key").Key(form.Node.Base64URL), Revoked: form.Optional(entry.Get("revoked"), form.Node.Bool), Scope: readScope(entry),
		}
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return store, nil
}
