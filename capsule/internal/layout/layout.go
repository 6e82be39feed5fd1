// Package layout names the entries of a capsule that have a fixed meaning.
package layout

// The entries that the format defines.
const (
	Manifest = "manifest.json"
	Envelope = "provenance/envelope.json"
	Chain    = "chain/events.jsonl"
	Program  = "program.md"
	Agents   = "agents.md"
	// Blob is the encrypted inner capsule.
	Blob = "content.enc"
	// Keys holds the content key, wrapped for each recipient.
	Keys = "skills/decryption/decryption.json"
)

// KeysCopy is a second copy of Keys. It lies on the other side of the Blob, so
// that damage at one end of the file cannot lose both.
const KeysCopy = "x-evidence/decryption.json"

// The entries, in the outermost layer, that give a capsule's place in a set.
const (
	Volume   = "x-evidence/volume.json"
	SetIndex = "x-evidence/set.json"
)

// IndexFile is the name of the capsule that signs for the others in a set's folder.
const IndexFile = "index.capsule"
