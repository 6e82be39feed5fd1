// Package manifest reads and writes manifest.json, which names a capsule and
// lists the hash of every file in it.
//
// A manifest proves nothing by itself: package seal signs its hash, and package
// capsule holds it to the archive.
package manifest

import (
	"crypto/sha256"
	"encoding/hex"

	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/profile"
	"example.com/capsule/internal/zipfile"
)

// A Version is a version of the capsule format.
type Version string

// The versions that are read and written.
const (
	V06 Version = profile.Oldest // every existing reader accepts it
	V07 Version = profile.Newest // adds a commitment to the set of signers
)

// A Hash is the SHA-256 of a file or of a canonical document.
type Hash [32]byte

// String returns h in lowercase hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText returns h in lowercase hex.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// A PublicKey is a signer's Ed25519 key.
type PublicKey [32]byte

// String returns k in lowercase hex.
func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// MarshalText returns k in lowercase hex.
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// An ID names a capsule by its originator and its first event.
type ID [32]byte

// NewID returns
//
//	SHA-256("capsule-id-v" || version || 0x00 || originator || first)
//
// where first is zero for a chain with no events.
func NewID(version Version, originator PublicKey, first chain.Hash) ID {
	input := append([]byte("capsule-id-v"+version+"\x00"), originator[:]...)
	return sha256.Sum256(append(input, first[:]...))
}

// String returns id in lowercase hex.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText returns id in lowercase hex.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// A Manifest holds the members that have a meaning. A stored one may have
// others, which count toward the hash that Parse returns.
type Manifest struct {
	Version      Version
	ID           ID
	Originator   PublicKey
	Label        string // what the originator calls themselves; not checked
	Participants []Participant
	FirstEvent   chain.Hash // zero if there are no events
	Index        Index
	IndexHash    Hash        // as declared; Marshal sets it
	Commitment   []Signer    // who must have signed; nil if not bound
	Encryption   *Encryption // nil in a plain capsule
	Skills       []string    // ids, which version 0.6 lists; Parse leaves it empty
	CreatedAt    string
	// SetIndex says that the profile is x-evidence-set: the capsule signs for
	// others, and proves little without them. See package capsule/set.
	SetIndex bool

	predecessors []Predecessor
	lineage      Hash // of the canonical predecessors; zero if none
	succeeds     []storedPredecessor
}

// A Participant is an actor that the chain may name. Role and Label are for display.
type Participant struct {
	Actor string `json:"actor_id"`
	Role  string `json:"role"`
	Label string `json:"label"`
}

// A Signer is a key in a role.
type Signer struct {
	Role string    `json:"role"`
	Key  PublicKey `json:"public_key"`
}

// Encryption says how the outer layer's content is encrypted.
type Encryption struct {
	MetadataPath string `json:"metadata_path"`
	Cipher       string `json:"cipher"`
}

// CheckPath returns an error unless path can name a file in a capsule: UTF-8,
// at most 4,096 bytes, relative, and with no NUL and no empty, "." or ".." segment.
func CheckPath(path string) error { return zipfile.CheckName(path) }

// baseLimit is what a manifest may hold besides its rows.
const baseLimit = 16 << 20

// CheckSize returns an error if a manifest of size bytes is too large for an
// archive whose i-th entry, of count, is path(i). The limit is 16 MiB, plus 128
// bytes and the escaped path for each entry.
func CheckSize(size int64, count int, path func(i int) string) error {
	limit := int64(baseLimit)
	var escaped []byte
	for i := 0; i < count && limit < size; i++ {
		escaped = ijson.AppendString(escaped[:0], path(i))
		limit += 128 + int64(len(escaped)-len(`""`))
	}
	if size > limit {
		return problem.New(problem.LimitExceeded, "the manifest has %d bytes, over its limit of %d", size, limit)
	}
	return nil
}
