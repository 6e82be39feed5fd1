package capsule

import (
	"context"
	"crypto"
	"io"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/pack"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// Contents are what goes into a capsule. Every part is optional.
type Contents struct {
	// Payload is the evidence, from evidence.Collect.
	Payload *evidence.Collection

	Program []byte           // program.md, the work document
	Agents  []byte           // agents.md, who takes part
	Skills  map[string]Skill // by id: letters, digits, "_" and "-"

	// Log holds events, one JSON object to a line, in UTF-8 or UTF-16. If they
	// are linked already they keep their hashes and start the chain. If not,
	// they are read as by chain.ParseEvent. A file is checked before any of
	// the payload is read, unless it is large beside the payload.
	Log io.Reader
	// Events follow those of Log.
	Events []chain.Event
	// Participants are the actors that events may name. If nil, every actor
	// that occurs is declared.
	Participants []manifest.Participant
}

// A Skill is a set of files by name. It has SKILL.md, skill.json or both.
type Skill map[string][]byte

// SealOptions say how a capsule is sealed. Only Signer is needed.
type SealOptions struct {
	Signer    crypto.Signer // the originator's Ed25519 key
	Label     string        // the originator's name; readable without a key
	Cosigners []seal.Signer
	// Awaited signers must sign later, through Amend. Until they have, the
	// capsule does not verify, and it never takes any other signer.
	Awaited []manifest.Signer
	// Authority, unless nil, is asked to time-stamp the outer signatures.
	Authority seal.Stamper
	// Recipients can decrypt the capsule. With none, it is not encrypted.
	Recipients []crypt.Recipient

	Version manifest.Version // default V06, or V07 with Awaited
	// BindManifest adds the outer manifest's hash to the associated data, as
	// the specification asks. Other implementations cannot decrypt the result.
	BindManifest bool
	// Portable refuses to write what other implementations would not read.
	Portable bool
	// Compress stores a payload file as zstd if its first MiB shrinks, or if it
	// is sparse, larger than 16 MiB, or a stream of more than a MiB.
	Compress bool

	// OwnEventsOnly leaves out the opening and the closing event. Those hold
	// random bits: without them, an encrypted capsule's first and last event
	// hashes, which anyone can read, let a guess at those events be tested.
	OwnEventsOnly bool
	// Time replaces the clock.
	Time time.Time
	// Reproducible makes a plain capsule depend on its contents, keys and Time
	// alone. It leaves out of the inventory what differs between two copies of a
	// tree: see evidence.Inventory.MakeReproducible. It needs Time.
	Reproducible bool

	// Volume or Index gives the capsule a place in a set. Package capsule/set fills them in.
	Volume *Volume
	Index  *SetIndex

	Progress Progress
}

// Sealed describes a new capsule.
type Sealed struct {
	ID     manifest.ID
	Size   int64
	SHA256 manifest.Hash // of the whole file
	// ClaimsHash is as in a Report.
	ClaimsHash manifest.Hash
	Payload    evidence.Tally
	Events     int64
	// Recipients counts the distinct keys that can decrypt it.
	Recipients int
	// Warnings say why other implementations will not read it, or what was dropped.
	Warnings []string
	// StampErr is why the Authority gave no time stamp. The capsule is whole
	// all the same, and Amend can add the stamps later.
	StampErr error
}

// SealTo writes a capsule to dst, once and from front to back, so dst can be a
// pipe or an upload. Each source is read once, and what is hashed is what is
// stored. With recipients, no plaintext reaches dst. After an error, dst has had
// a stream without a ZIP directory, which never verifies.
//
// Under the collection's KeepGoing, a capsule with omissions is no error:
// Sealed.Payload counts them, and the collection's items say which they are.
func SealTo(ctx context.Context, dst io.Writer, contents Contents, opts SealOptions) (*Sealed, error) {
	s, err := newSealer(ctx, contents, opts, nil, false)
	if err != nil {
		return nil, err
	}
	return s.write(ctx, pack.Stream(dst))
}

// Seal is SealTo for storage in which it can go back. It does so only for a
// Portable or a Reproducible capsule: in those, it completes the header of each
// large entry afterwards, because some readers refuse ZIP's data descriptors.
func Seal(ctx context.Context, dst Output, contents Contents, opts SealOptions) (*Sealed, error) {
	s, err := newSealer(ctx, contents, opts, nil, false)
	if err != nil {
		return nil, err
	}
	return s.writeOutput(ctx, dst)
}

// Check makes the checks that Seal makes before it reads any of the payload,
// and returns the warnings that the stated sizes suggest.
func Check(ctx context.Context, contents Contents, opts SealOptions) (warnings []string, err error) {
	s, err := newSealer(ctx, contents, opts, nil, true)
	if err != nil {
		return nil, err
	}
	err = s.checkPortable(s.expectedEntries(), s.expectedBytes())
	return s.sealed.Warnings, err
}
