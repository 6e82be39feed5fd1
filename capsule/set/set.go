// Package set keeps evidence that is too large for one file or one machine in
// many capsules, and treats them as one.
//
// A set is a [Folder] that holds ordinary capsules and index.capsule, which
// signs for them all. [Seal] makes a set of volumes, or one shard of a larger
// one. [Bind] makes a set of the shards or capsules that lie in a folder.
// [Verify], [Open], [Extract] and [Rewrap] do for a set what package capsule's
// functions of those names do for one capsule.
//
// Trust is judged on the index alone: whoever signed it vouches for exactly
// the members that it lists. Members are read one at a time, so memory follows
// the largest of them, plus about 30 bytes for each name in a set of volumes.
// Extract also keeps the record of each folder.
package set

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/names"
)

// IndexName is the name of a set's index within its folder.
const IndexName = layout.IndexFile

// Limits of a set.
const (
	MinVolumeSize = 16 << 20
	// maxDepth is how many sets can lie within each other, the outermost included.
	maxDepth         = 8
	maxItemsInVolume = 100_000
)

// membersFolder is where a set's tree has the documents and records of its volumes and shards.
const membersFolder = "x-evidence/members"

func volumeName(number int) string { return fmt.Sprintf("%04d.capsule", number) }

// ShardName returns the name of the folder that holds a shard.
func ShardName(s capsule.Shard) string { return fmt.Sprintf("shard-%d-of-%d", s.Number, s.Of) }

// belongsToShard holds the formula that lets shards divide a tree without talking to each other:
//
//	1 + (the first 8 bytes of SHA-256(the name as the inventory has it), big-endian) mod N
func belongsToShard(name string, s capsule.Shard) bool {
	sum := sha256.Sum256([]byte(names.Escape(name)))
	return binary.BigEndian.Uint64(sum[:])%uint64(s.Of) == uint64(s.Number-1)
}
