// Package chain links events by hash, so that an edit breaks every later link.
// It cannot tell who wrote them, or whether the last ones were cut off: the
// signed envelope of package seal answers that.
//
// A log is one JSON object to a line. Each event's hash is
//
//	SHA-256(prev_hash as 32 bytes || JCS(event without "hash"))
//
// over every member present, known or not. The first prev_hash is all zeros.
package chain

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
)

// MaxEventSize is the limit on one line of a log, in bytes.
const MaxEventSize = 16 << 20

// HostActor is the actor that needs no declaration among a capsule's participants.
const HostActor = "system:host"

// A Hash identifies an event and all before it. The zero Hash stands for no event.
type Hash [32]byte

// String returns h in lowercase hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText returns h in lowercase hex.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// A Kind is one of the five classes of event.
type Kind string

// The kinds of event.
const (
	Decision    Kind = "decision"
	Observation Kind = "observation"
	Mutation    Kind = "mutation"
	Session     Kind = "session"
	Checkpoint  Kind = "checkpoint"
)

func (k Kind) known() bool {
	return k == Decision || k == Observation || k == Mutation || k == Session || k == Checkpoint
}

// An Event says what happened. Only Actor and Action are needed.
type Event struct {
	ID     string // default "evt_" and the position
	Actor  string // "human:", "ai:", "system:" or "capsule:", then a name
	Kind   Kind   // default Observation
	Action string
	Target string // default "capsule"
	// Timestamp is a time with a zone, in RFC 3339 or another usual spelling.
	// It is stored as RFC 3339 in UTC. The default is the Writer's time.
	Timestamp string
	// Payload is a JSON object, by default empty. Integers beyond 2^53-1, such
	// as times in nanoseconds, are refused: write them as strings.
	Payload json.RawMessage
	// Untrusted marks payload text from a model or an outsider, by paths such
	// as "payload.summary". If nil, a summary and a statement are marked.
	Untrusted []string
}

// Timestamp formats t as events and capsules hold times: in UTC, to the second.
func Timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// CheckActor returns an error unless id is a well-formed actor id.
func CheckActor(id string) error {
	switch class, name, _ := strings.Cut(id, ":"); class {
	case "human", "ai", "system", "capsule":
		if name != "" {
			return nil
		}
	}
	return fmt.Errorf(`the actor %s is not "human:", "ai:", "system:" or "capsule:" followed by a name`, text.Quote(id))
}

// A Summary describes a whole log. The zero Summary is an empty log.
type Summary struct {
	Events      int64
	First, Last Hash
}

func (s *Summary) add(h Hash) {
	s.Events++
	if s.Events == 1 {
		s.First = h
	}
	s.Last = h
}

// A Record is an event as it stands in a log.
type Record struct {
	Seq   int64 // the position, from 1
	Line  int64 // in the log that Verify read, counting empty lines
	Hash  Hash
	Actor string
	JSON  json.RawMessage // the line as stored
}

// Event returns the descriptive members of r. Those that are absent or of
// another type, as readers must allow, are left empty.
func (r Record) Event() (Event, error) {
	v, err := ijson.ParseObject(nil, r.JSON)
	if err != nil {
		return Event{}, err
	}
	return decodeEvent(v), nil
}

func decodeEvent(v ijson.Value) (e Event) {
	for key, value := range v.Members() {
		switch string(key) {
		case `"event_id"`:
			e.ID = value.Text()
		case `"actor"`:
			e.Actor = value.Text()
		case `"kind"`:
			e.Kind = Kind(value.Text())
		case `"action"`:
			e.Action = value.Text()
		case `"target"`:
			e.Target = value.Text()
		case `"timestamp"`:
			e.Timestamp = value.Text()
		case `"payload"`:
			e.Payload = json.RawMessage(value)
		case `"untrusted_payload_fields"`:
			e.Untrusted = []string{}
			for marker := range value.Elements() {
				e.Untrusted = append(e.Untrusted, marker.Text())
			}
		}
	}
	return e
}
