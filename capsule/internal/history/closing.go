package history

import (
	"crypto/sha256"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/manifest"
)

// A Commitment is what a closing event says of its capsule.
type Commitment struct {
	Inventory manifest.Hash
	ID        manifest.ID // zero in a plain capsule, and in those of releases before 0.3.0
}

// ReadClosingEvent reads an event apart from its chain. ok is false unless it
// has the given hash, and is a closing event that commits to an inventory.
func ReadClosingEvent(line []byte, hash chain.Hash) (c Commitment, ok bool) {
	e, err := ijson.ParseObject(nil, line)
	var previous chain.Hash
	if err != nil || !e.Get("prev_hash").Hex(previous[:]) || sha256.Sum256(append(previous[:], e.Without("hash")...)) != hash {
		return Commitment{}, false
	}
	payload := e.Get("payload")
	if !closesInventory(e) || !payload.Get("inventory_sha256").Hex(c.Inventory[:]) {
		return Commitment{}, false
	}
	if !payload.Get("capsule_id").Hex(c.ID[:]) {
		c.ID = manifest.ID{}
	}
	return c, true
}

func closesInventory(e ijson.Value) bool {
	return e.Get("actor").Text() == chain.HostActor && e.Get("action").Text() == ClosingAction && e.Get("target").Text() == evidence.InventoryPath
}
