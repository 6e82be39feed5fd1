// Package kristal signs and verifies Kristal v3 artifacts: an Exchange, or the
// manifest of a Runtime Pack.
//
// An artifact's id is the SHA-256 of its RFC 8785 form, less every member named
// signatures or attestations, and less these at the top:
//
//	Exchange  kristal_id, content_hash
//	manifest  runtime_pack_id, created_at, integrity
//
// A signature is Ed25519 over the SHA-256 of a small payload that names the id.
// Beyond what the specification lists, Verify recomputes the id and holds each
// payload to it; otherwise a signature could be moved to any document. It also
// reads the later, short shape of signature, which signs the id's 32 bytes.
//
// The recipe for a manifest's id and the trust store's format are this
// project's own, since the specification leaves both open.
package kristal

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/lowerhex"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

// A Kind is one of the two kinds of artifact.
type Kind string

// The kinds, as a payload names them.
const (
	Exchange            Kind = "exchange"
	RuntimePackManifest Kind = "runtime_pack_manifest"
)

// idRules say where a kind of artifact keeps its id, and which members the id leaves out.
type idRules struct {
	kind             Kind
	idMember, prefix string
	alsoDropped      []string
}

const (
	signatureAlg = "ed25519"
	hashAlg      = "sha256"
	hashPrefix   = hashAlg + ":"
)

var (
	exchangeRules = idRules{Exchange, "kristal_id", hashPrefix, []string{"content_hash"}}
	manifestRules = idRules{RuntimePackManifest, "runtime_pack_id", "", []string{"created_at", "integrity"}}
)

// The canonicalisation profile that is written, and the older names for the same thing.
const (
	profileMember, currentProfile = "canonicalization_profile", "kristal.v3:jcs-rfc8785"
	versionMember, currentVersion = "canonicalization_version", "1"
)

var (
	profiles = []string{currentProfile, "jcs-rfc8785", "jcs-rfc8785@1"}
	versions = []string{currentVersion, "1.0", "RFC8785"}
)

// profileHolder returns the object in which an artifact names its profile.
func (r idRules) profileHolder(doc form.Node) form.Node {
	if r.kind == RuntimePackManifest {
		return doc.Get("build").Object()
	}
	return doc
}

// An artifact is a document whose id has been computed.
type artifact struct {
	idRules
	doc              form.Node
	profile, version string // version is as a payload would spell it
	oldProfile       bool
	digest           [sha256.Size]byte
	uncovered        []string // the first few members outside the hash that should not be there
	inexact          bool     // it has an integer that the hash rounds
}

func (a *artifact) id() string { return a.prefix + hex.EncodeToString(a.digest[:]) }

// isDigest reports whether s is the id's hex, with or without the algorithm.
func (a *artifact) isDigest(s string) bool {
	return strings.TrimPrefix(s, hashPrefix) == hex.EncodeToString(a.digest[:])
}

// declaredRules picks the rules by the id member that a document has, and reports whether it has one.
func declaredRules(doc form.Node) (r idRules, declared bool) {
	exchangeID, packID := doc.Get(exchangeRules.idMember), doc.Get(manifestRules.idMember)
	if exchangeID.Present() && packID.Present() {
		packID.Failf("stands beside kristal_id, so the kind of artifact is ambiguous")
	}
	if packID.Present() {
		return manifestRules, true
	}
	return exchangeRules, exchangeID.Present()
}

func newArtifact(doc form.Node, r idRules) (*artifact, error) {
	a := &artifact{idRules: r, doc: doc}
	a.readProfile()
	if doc.Err() != nil {
		return nil, doc.Err()
	}
	target, err := a.hashTarget()
	a.digest = sha256.Sum256(target)
	return a, err
}

func (a *artifact) readProfile() {
	holder := a.profileHolder(a.doc)
	profile, version := holder.Get(profileMember), holder.Get(versionMember)
	a.profile, a.version = profile.Text(), version.Value.Text()
	a.oldProfile = a.profile != currentProfile || a.version != currentVersion
	profile.Require(slices.Contains(profiles, a.profile), fmt.Sprintf("%q, not %s", currentProfile, text.Quote(a.profile)))
	if string(version.Value) == "1" || !version.Present() && a.kind == RuntimePackManifest {
		a.version = currentVersion
	}
	version.Require(slices.Contains(versions, a.version), fmt.Sprintf("%q", currentVersion))
}

// hashTarget returns what the id is the hash of.
func (a *artifact) hashTarget() ([]byte, error) {
	var kept bytes.Buffer
	kept.Grow(len(a.doc.Value) + 1)
	dec := jsontext.NewDecoder(bytes.NewBuffer(a.doc.Value), form.Lenient)
	enc := jsontext.NewEncoder(&kept, form.Lenient)
	for {
		token, err := dec.ReadToken()
		if err != nil {
			return nil, err
		}
		depth := dec.StackDepth()
		if kind, read := dec.StackIndex(depth); kind == '{' && read%2 == 1 && a.isOutsideHash(token.String(), dec) {
			err = dec.SkipValue()
		} else {
			err = enc.WriteToken(token)
		}
		if err != nil {
			return nil, err
		} else if depth == 0 {
			break
		}
	}
	target, inexact, err := ijson.Canonical(bytes.TrimSpace(kept.Bytes()))
	a.inexact = inexact
	return target, form.Malformed(err)
}

// isOutsideHash reports whether the member whose name dec has just read is outside the hash.
func (a *artifact) isOutsideHash(name string, dec *jsontext.Decoder) bool {
	if dec.StackDepth() == 1 && (name == "signatures" || name == a.idMember || slices.Contains(a.alsoDropped, name)) {
		return true
	}
	overlay := name == "signatures" || name == "attestations"
	if overlay && len(a.uncovered) <= listed {
		a.uncovered = append(a.uncovered, text.Quote(dec.StackPointer()))
	}
	return overlay
}

// listed is how many members a message names before it leaves out the rest.
const listed = 10

func firstFew(all []string, separator string) string {
	if len(all) > listed {
		all = append(all[:listed:listed], "and more")
	}
	return strings.Join(all, separator)
}

// checkID compares the id that the artifact declares with the computed one, even if it is unsigned.
func (a *artifact) checkID() error {
	member := a.doc.Get(a.idMember)
	declared := member.Text()
	digits, prefixed := strings.CutPrefix(declared, a.prefix)
	member.Require(prefixed && isHex(digits), strings.TrimPrefix(a.prefix+" and then 64 lowercase hex digits", " and then "))
	contentHash, stated, err := a.readContentHash()
	switch {
	case err != nil:
		return err
	case declared != a.id() && a.kind == RuntimePackManifest:
		return conclude.Invalid(legacy.IDMismatch, "runtime_pack_id is %s, but the content gives %s: the manifest was changed, or its producer computes ids by another recipe", declared, a.id())
	case declared != a.id():
		return conclude.Invalid(legacy.IDMismatch, "kristal_id is %s, but the content gives %s", declared, a.id())
	case stated && !a.isDigest(contentHash):
		return conclude.Invalid(legacy.IDMismatch, "content_hash.value is not the hash of the content, which is %x", a.digest)
	}
	return nil
}

// readContentHash reads an Exchange's second statement of its hash, if it has one.
func (a *artifact) readContentHash() (value string, stated bool, err error) {
	n := a.doc.Get("content_hash")
	if a.kind != Exchange || !n.Present() {
		return "", false, a.doc.Err()
	}
	named := false
	for name, member := range n.Members() {
		switch name {
		case "alg", "algo":
			n.Get(name).Is(hashAlg)
			named = true
		case "value":
		default:
			if len(a.uncovered) <= listed {
				a.uncovered = append(a.uncovered, member.Path())
			}
		}
	}
	n.Get("alg").Require(named, hashAlg)
	return n.Get("value").Text(), true, a.doc.Err()
}

func isHex(s string) bool { return lowerhex.Decode(make([]byte, sha256.Size), s) }
