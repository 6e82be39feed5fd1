package capsule_test

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"unicode/utf16"

	"github.com/gowebpki/jcs"
	"golang.org/x/crypto/chacha20poly1305"

	"example.com/capsule/internal/testenv"
)

// A forge builds capsules from the format's formulas alone, sharing no code
// with the product. Each hook edits one part before whatever depends on it is
// hashed or signed, so a capsule can be wrong in exactly one way.
type forge struct {
	version string // default 0.6
	events  []object
	signers []forgedSigner // default the originator alone
	files   map[string]string

	event    func(e object)                // before it is hashed
	indexed  func(files map[string]string) // before the index is made
	manifest func(m object)                // before it is hashed
	envelope func(e object)                // before it is signed
	signed   func(e object)
	packed   func(files map[string]string) // before the ZIP is made
	zip      func(z *rawZip)

	// inner makes this forge the outer layer of an encrypted capsule.
	inner      *forge
	metadata   func(m object)
	associated func(a object)
}

type object = map[string]any

type forgedSigner struct {
	role string
	key  ed25519.PrivateKey
}

func testKey(name string) ed25519.PrivateKey { return ed25519.NewKeyFromSeed(digest([]byte(name))) }

var (
	originator, notary = testKey("originator"), testKey("notary")
	recipientSecret    = digest([]byte("recipient"))
)

const (
	manifestFile  = "manifest.json"
	envelopeFile  = "provenance/envelope.json"
	chainFile     = "chain/events.jsonl"
	blobFile      = "content.enc"
	metadataFile  = "skills/decryption/decryption.json"
	inventoryFile = "x-evidence/inventory.jsonl"
	cipherName    = "ChaCha20-Poly1305"
	someHash      = "abababababababababababababababababababababababababababababababab"
)

func digest(parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(parts...))
	return sum[:]
}

func hexDigest(parts ...[]byte) string { return hex.EncodeToString(digest(parts...)) }

func publicHex(key ed25519.PrivateKey) string { return hex.EncodeToString(key[32:]) }

// rawHash returns zeros for a hash that is null or malformed.
func rawHash(v any) []byte {
	raw := make([]byte, 32)
	if text, ok := v.(string); ok && len(text) == 64 {
		_, _ = hex.Decode(raw, []byte(text))
	}
	return raw
}

func encode(v any) []byte { return testenv.Must(json.Marshal(v)) }

// canonical gives nothing for what RFC 8785 itself refuses.
func canonical(v any) []byte {
	out, _ := jcs.Transform(encode(v))
	return out
}

func edit[T any](hook func(T), v T) T {
	if hook != nil {
		hook(v)
	}
	return v
}

func forgedID(version string, key ed25519.PrivateKey, first any) string {
	return hexDigest([]byte("capsule-id-v"+version+"\x00"), key[32:], rawHash(first))
}

func (f forge) chain() (log string, first, last any) {
	events := f.events
	if events == nil {
		events = []object{{}, {}}
	}
	for i, given := range events {
		e := object{"seq": i + 1, "actor": "system:host", "kind": "observation", "action": "noted", "prev_hash": hex.EncodeToString(rawHash(last))}
		maps.Copy(e, given)
		last = hexDigest(rawHash(edit(f.event, e)["prev_hash"]), canonical(e))
		if e["hash"] = last; i == 0 {
			first = last
		}
		log += string(encode(e)) + "\n"
	}
	return log, first, last
}

func (f forge) build() []byte {
	if f.version == "" {
		f.version = "0.6"
	}
	if f.signers == nil {
		f.signers = []forgedSigner{{"originator", originator}}
	}
	log, first, last := f.chain()
	m := object{
		"format": object{"version": f.version}, "id": forgedID(f.version, originator, first), "first_event_hash": first,
		"originator": object{"public_key": publicHex(originator)},
	}
	e := object{"version": f.version, "first_event_hash": first, "entry_hash": last, "cipher": "none", "encrypted_blob_hash": nil, "signed_at": "2026-03-01T00:00:00Z"}
	files := map[string]string{"program.md": "# Program\n", chainFile: log, "payload/a.log": "invented\n"}
	var blob []byte
	if f.inner != nil {
		files, blob = f.encrypt(m)
		m["encryption"] = object{"metadata_path": metadataFile, "cipher": cipherName}
		e["cipher"], e["encrypted_blob_hash"] = cipherName, hexDigest(blob)
	}
	maps.Copy(files, f.files)

	rows := []object{}
	for _, name := range slices.SortedFunc(maps.Keys(edit(f.indexed, files)), compareUTF16) {
		rows = append(rows, object{"path": name, "sha256": hexDigest([]byte(files[name]))})
	}
	e["content_index_hash"] = hexDigest(canonical(rows))
	m["content_index"] = object{"files": rows, "index_hash": e["content_index_hash"]}
	e["manifest_hash"] = hexDigest(canonical(edit(f.manifest, m)))
	e["capsule_id"] = m["id"]
	payload, signers := canonical(edit(f.envelope, e)), []object{}
	for _, s := range f.signers {
		signature := ed25519.Sign(s.key, fmt.Appendf(nil, "capsule-provenance-v%s:%s\x00%s", f.version, s.role, payload))
		signers = append(signers, object{"role": s.role, "public_key": publicHex(s.key), "signature": hex.EncodeToString(signature)})
	}
	e["signers"] = signers
	files[manifestFile], files[envelopeFile] = string(encode(m)), string(encode(edit(f.signed, e)))
	if blob != nil {
		files[blobFile] = string(blob)
	}
	return edit(f.zip, newRawZip(edit(f.packed, files))).bytes()
}

func compareUTF16(a, b string) int {
	return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b)))
}

func (f forge) encrypt(m object) (files map[string]string, blob []byte) {
	key, nonce := digest([]byte("content key")), bytes.Repeat([]byte{1}, 12)
	recipient := testenv.Must(ecdh.X25519().NewPrivateKey(recipientSecret)).PublicKey()
	ephemeral := testenv.Must(ecdh.X25519().NewPrivateKey(digest([]byte("ephemeral"))))
	wrapKey := testenv.Must(hkdf.Key(sha256.New, testenv.Must(ephemeral.ECDH(recipient)), recipient.Bytes(), "capsule-key-wrap-v"+f.version, 32))
	metadata := object{"cipher": cipherName, "content_nonce": hex.EncodeToString(nonce), "key_bundles": []object{{
		"recipient_public_key": hex.EncodeToString(recipient.Bytes()), "ephemeral_public_key": hex.EncodeToString(ephemeral.PublicKey().Bytes()),
		"wrap_nonce": hex.EncodeToString(nonce), "wrapped_key": hex.EncodeToString(testenv.Must(chacha20poly1305.New(wrapKey)).Seal(nil, nonce, key, nil)),
	}}}
	associated := object{"version": f.version, "capsule_id": m["id"], "first_event_hash": m["first_event_hash"], "originator_public_key": publicHex(originator), "cipher": cipherName}
	blob = testenv.Must(chacha20poly1305.New(key)).Seal(nil, nonce, f.inner.build(), canonical(edit(f.associated, associated)))
	return map[string]string{metadataFile: string(encode(edit(f.metadata, metadata)))}, blob
}

// at returns the object that a path of member names and indexes leads to.
func at(v any, path ...any) object {
	for _, step := range path {
		switch container := v.(type) {
		case object:
			v = container[step.(string)]
		case []object:
			v = container[step.(int)]
		}
	}
	return v.(object)
}

// set returns a hook that sets the member at the end of a path.
func set(value any, path ...any) func(object) {
	return func(o object) { at(o, path[:len(path)-1]...)[path[len(path)-1].(string)] = value }
}

// drop returns a hook that removes the member at the end of a path.
func drop(path ...any) func(object) {
	return func(o object) { delete(at(o, path[:len(path)-1]...), path[len(path)-1].(string)) }
}
