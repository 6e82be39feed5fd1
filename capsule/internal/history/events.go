package history

import (
	"fmt"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/sealevents"
	"example.com/capsule/manifest"
)

// The actions of the events that a seal adds.
const (
	OpeningAction = sealevents.OpeningAction
	ClosingAction = sealevents.ClosingAction
)

// A Nonce is the random bits in an event that a seal adds. Anyone can read the
// hashes of the first and the last event, and the nonce keeps those from
// confirming a guess at the content. It also keeps the ids of capsules apart.
type Nonce [16]byte

func openingEvent(n Nonce) chain.Event {
	return chain.Event{Actor: chain.HostActor, Kind: chain.Session, Action: OpeningAction, Payload: fmt.Appendf(nil, `{"nonce":"%x"}`, n)}
}

// backstopEvent is what readers of format 0.6 expect in a chain that would otherwise be empty.
func backstopEvent() chain.Event {
	return chain.Event{Actor: chain.HostActor, Action: "session_ended", Payload: []byte(`{"note":"host emitted backstop event before seal"}`)}
}

// Closing is what the closing event records.
type Closing struct {
	// Inventory is the inventory's hash. It is zero in the successor of a capsule that has none.
	Inventory manifest.Hash
	Payload   evidence.Tally
	// ID is set for an encrypted capsule. If damage has destroyed the tag, only
	// this ties the content to the originator who signed the outer layer.
	ID manifest.ID
	// IsIndex is set for the index of a set, which has that many Members.
	IsIndex bool
	Members int
	// Now is asked for the event's time once all other events are written.
	Now func() time.Time
}

func (c Closing) event(n Nonce) chain.Event {
	e := chain.Event{Actor: chain.HostActor, Kind: chain.Checkpoint, Action: ClosingAction, Timestamp: chain.Timestamp(c.Now()), Payload: []byte("{")}
	if c.ID != (manifest.ID{}) {
		e.Payload = fmt.Appendf(e.Payload, `"capsule_id":"%s",`, c.ID)
	}
	if c.Inventory != (manifest.Hash{}) {
		e.Target = evidence.InventoryPath
		e.Payload = fmt.Appendf(e.Payload, `"inventory_sha256":"%s",`, c.Inventory)
	}
	if c.IsIndex { // its files are in its members, so a count of its own would mislead
		e.Payload = fmt.Appendf(e.Payload, `"members":%d,"nonce":"%x"}`, c.Members, n)
		return e
	}
	t := c.Payload
	e.Payload = fmt.Appendf(e.Payload, `"files":%d,"bytes":%d,"excluded":%d,"incomplete":%d,"nonce":"%x"}`, t.Files, t.Bytes, t.Excluded, t.Faulty, n)
	return e
}

// ClosingEventMatches reports whether a chain that ends with this event fits
// the inventory with that hash, which is zero if there is no inventory. A chain
// that does not end with a closing event fits any inventory.
func ClosingEventMatches(lastEvent []byte, inventory manifest.Hash) bool {
	e, _ := ijson.ParseObject(nil, lastEvent) // nil if there is no event
	if e.Get("actor").Text() != chain.HostActor || e.Get("action").Text() != ClosingAction || e.Get("target").Text() != evidence.InventoryPath {
		return true
	}
	return inventory != manifest.Hash{} && e.Get("payload").Get("inventory_sha256").Text() == inventory.String()
}
