// Package sigil signs and verifies the envelopes that SIGIL 1.0.0-draft puts on
// the JSON-RPC messages of MCP. The signature is Ed25519 over
//
//	{"identity":...,"nonce":...,"timestamp":...,"verdict":...}
//
// and nothing else. It does not cover the message that carries it, so an
// envelope moved to another call still verifies.
package sigil

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
)

// A Verdict is a gateway's decision on one call.
type Verdict string

// The verdicts. A valid envelope that says Blocked is a denial.
const (
	Allowed Verdict = "allowed"
	Blocked Verdict = "blocked"
	Scanned Verdict = "scanned"
)

// TimeLayout is the form in which timestamps are written, in UTC.
const TimeLayout = "2006-01-02T15:04:05.000Z"

// An Envelope is a _sigil object, with its members as they are on the wire.
type Envelope struct {
	Identity  string  `json:"identity"`
	Verdict   Verdict `json:"verdict"`
	Timestamp string  `json:"timestamp"`
	Nonce     string  `json:"nonce"`
	Signature string  `json:"signature"`
	Reason    string  `json:"reason,omitempty"` // not signed
}

// A Decision is what Sign is to state.
type Decision struct {
	Identity string // the DID of the key's holder
	Verdict  Verdict
	Reason   string    // required with Blocked
	Time     time.Time // zero means now
}

// Lengths of a nonce in hex digits. The specification's own examples are short.
const minNonce, fullNonce, maxNonce = 16, 32, 128

// Sign returns an envelope with a fresh nonce.
func Sign(key crypto.Signer, d Decision) (*Envelope, error) {
	if d.Time.IsZero() {
		d.Time = time.Now()
	}
	var nonce [fullNonce / 2]byte
	_, _ = rand.Read(nonce[:]) // never fails
	e := &Envelope{
		Identity: d.Identity, Verdict: d.Verdict, Reason: d.Reason,
		Timestamp: d.Time.UTC().Format(TimeLayout), Nonce: hex.EncodeToString(nonce[:]),
		Signature: base64.RawURLEncoding.EncodeToString(make([]byte, ed25519.SignatureSize)),
	}
	if _, err := e.marshal(); err != nil { // before the key is asked to sign
		return nil, err
	}
	signature, err := edsig.Sign(key, e.signedBytes())
	if err != nil {
		return nil, err
	}
	e.Signature = base64.RawURLEncoding.EncodeToString(signature)
	return e, nil
}

// marshal returns e as compact JSON, if Verify would find it well formed.
func (e *Envelope) marshal() ([]byte, error) {
	data, err := form.Marshal(e)
	if err != nil {
		return nil, err
	}
	_, err = readEnvelope(data)
	return data.Value, err
}

func (e *Envelope) signedBytes() []byte {
	b := ijson.AppendString([]byte(`{"identity":`), e.Identity)
	b = ijson.AppendString(append(b, `,"nonce":`...), e.Nonce)
	b = ijson.AppendString(append(b, `,"timestamp":`...), e.Timestamp)
	b = ijson.AppendString(append(b, `,"verdict":`...), string(e.Verdict))
	return append(b, '}')
}

// received is a well-formed envelope, with its members decoded.
type received struct {
	Envelope
	time      time.Time
	signature []byte
}

func readEnvelope(n form.Node) (*received, error) {
	identity, verdict, timestamp := n.Object().Get("identity"), n.Get("verdict"), n.Get("timestamp")
	nonce, signature, reason := n.Get("nonce"), n.Get("signature"), n.Get("reason")
	e := &received{Envelope: Envelope{
		Identity: readDID(identity), Verdict: Verdict(verdict.Text()), Timestamp: timestamp.Text(),
		Nonce: nonce.Text(), Signature: signature.Text(),
	}}
	verdict.Require(e.Verdict == Allowed || e.Verdict == Blocked || e.Verdict == Scanned, `"allowed", "blocked" or "scanned"`)
	nonce.Require(len(e.Nonce) >= minNonce && len(e.Nonce) <= maxNonce && strings.Trim(e.Nonce, "0123456789abcdefABCDEF") == "",
		fmt.Sprintf("%d to %d hex digits", minNonce, maxNonce))
	e.time, e.signature = timestamp.Time(), signature.Base64URL(ed25519.SignatureSize)
	if reason.Given() {
		e.Reason = reason.Text()
	}
	if e.Verdict == Blocked && strings.TrimSpace(e.Reason) == "" {
		reason.Failf("must be given when the verdict is blocked")
	}
	return e, n.Err()
}

const (
	didPrefix = "did:sigil:"
	maxDID    = 1024
)

var didRule = fmt.Sprintf("a DID such as %slab_gateway, of at most %d bytes", didPrefix, maxDID)

// CheckDID refuses what cannot be an identity. Like the public registry it asks
// for little beyond the prefix, so treat a DID as outside text.
func CheckDID(did string) error {
	if name, ok := strings.CutPrefix(did, didPrefix); !ok || name == "" || len(did) > maxDID || !utf8.ValidString(did) {
		return fmt.Errorf("%s is not %s", text.Quote(did), didRule)
	}
	return nil
}

func readDID(n form.Node) string {
	did := n.Text()
	n.Require(CheckDID(did) == nil, didRule)
	return did
}
