package chain

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// A Writer appends linked events to a log.
type Writer struct {
	// Time stamps the events that have no time of their own. If it is zero,
	// each gets the time at which it is appended.
	Time time.Time

	w       io.Writer
	summary Summary
	parser  lineParser
	line    []byte
	err     error
}

// NewWriter returns a Writer that continues the log described by after, as
// Verify returned it. The zero Summary starts a new log.
func NewWriter(w io.Writer, after Summary) *Writer { return &Writer{w: w, summary: after} }

// Summary describes the log so far.
func (w *Writer) Summary() Summary { return w.summary }

// Append links e to the log and writes it as one line, in one Write. An event
// that is refused leaves the log as it was; a failed write ends the Writer.
func (w *Writer) Append(e Event) (Hash, error) {
	if w.err != nil {
		return Hash{}, w.err
	}
	line, err := w.encode(e)
	if err != nil {
		return Hash{}, err
	}
	m, err := w.parser.parse(line)
	if err != nil {
		return Hash{}, err
	}
	if fault := cmp.Or(m.checkKind(), m.checkMarkers()); fault != nil {
		return Hash{}, fault
	}
	hash := w.parser.sum(w.summary.Last)
	line = append(line[:len(line)-1], `,"hash":"`...)
	w.line = append(hex.AppendEncode(line, hash[:]), "\"}\n"...)
	if len(w.line)-1 > MaxEventSize {
		return Hash{}, errTooLarge()
	}
	_, w.err = w.w.Write(w.line)
	if w.err != nil {
		return Hash{}, w.err
	}
	w.summary.add(hash)
	return hash, nil
}

// encode fills in the defaults of e, and returns it as the next line of the log,
// still without its "hash" member.
func (w *Writer) encode(e Event) ([]byte, error) {
	if err := CheckActor(e.Actor); err != nil {
		return nil, err
	}
	if e.Action == "" {
		return nil, errors.New("the event has no action")
	}
	if len(e.Payload) == 0 {
		e.Payload = json.RawMessage("{}")
	}
	payload, err := ijson.ParseObject(nil, e.Payload)
	if err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	if e.Untrusted == nil {
		for _, name := range []string{"summary", "statement"} {
			if payload.Get(name).IsString() {
				e.Untrusted = append(e.Untrusted, "payload."+name)
			}
		}
	}
	if e.Timestamp == "" {
		e.Timestamp = Timestamp(cmp.Or(w.Time, time.Now()))
	} else if !isUTCTimestamp(e.Timestamp) {
		e.Timestamp, err = toUTC(e.Timestamp)
		if err != nil {
			return nil, err
		}
	}

	seq := w.summary.Events + 1
	line := fmt.Appendf(w.line[:0], `{"seq":%d`, seq)
	for _, member := range [][2]string{
		{"event_id", cmp.Or(e.ID, fmt.Sprintf("evt_%03d", seq))},
		{"actor", e.Actor},
		{"kind", string(cmp.Or(e.Kind, Observation))},
		{"action", e.Action},
		{"target", cmp.Or(e.Target, "capsule")},
		{"timestamp", e.Timestamp},
	} {
		if !utf8.ValidString(member[1]) {
			return nil, fmt.Errorf("the %s %s is not UTF-8", member[0], text.Quote(member[1]))
		}
		line = ijson.AppendString(append(line, ','), member[0])
		line = ijson.AppendString(append(line, ':'), member[1])
	}
	// The caller's order and spelling are kept; only line breaks must go.
	compact := bytes.NewBuffer(append(line, `,"payload":`...))
	if err := json.Compact(compact, e.Payload); err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	line = hex.AppendEncode(append(compact.Bytes(), `,"prev_hash":"`...), w.summary.Last[:])
	line = append(line, `","untrusted_payload_fields":[`...)
	for i, marker := range e.Untrusted {
		if i > 0 {
			line = append(line, ',')
		}
		line = ijson.AppendString(line, marker)
	}
	return append(line, "]}"...), nil
}

// isUTCTimestamp reports whether s is RFC 3339 in UTC, and so can be stored as
// it is. Package time alone would also pass a comma or an hour of one digit.
func isUTCTimestamp(s string) bool {
	_, err := time.Parse(time.RFC3339, s)
	return err == nil && strings.HasSuffix(s, "Z") && s[len("2006-01-02T15")] == ':' && !strings.Contains(s, ",")
}

// toUTC rewrites a time as RFC 3339 in UTC, with any fraction of a second.
func toUTC(timestamp string) (string, error) {
	at, err := text.ParseTime(timestamp)
	if err != nil {
		return "", fmt.Errorf("the timestamp %w", err)
	}
	return at.Format(time.RFC3339Nano), nil
}

func errTooLarge() *problem.Error {
	return problem.New(problem.LimitExceeded, "the event is larger than the limit of %d MiB", MaxEventSize>>20)
}

// ErrLinked is returned by ParseEvent for an event that is already in a chain.
var ErrLinked = errors.New("the event is already linked")

// ParseEvent reads an event that is yet to be linked from a JSON object with
// the members of a log's line, less seq, prev_hash and hash. Any other member
// is an error, since dropping it would lose data. A timestamp with a zone
// offset is moved to UTC, and keeps any fraction of a second.
func ParseEvent(line []byte) (Event, error) {
	v, err := ijson.ParseObject(nil, line)
	if err != nil {
		return Event{}, err
	}
	if v.Get("hash") != nil && v.Get("prev_hash") != nil {
		return Event{}, ErrLinked
	}
	for key, value := range v.Members() {
		wanted, ok := "a string", value.IsString()
		switch name := key.Text(); name {
		case "event_id", "actor", "kind", "action", "target", "timestamp":
		case "payload":
			wanted, ok = "an object", value.IsObject()
		case "untrusted_payload_fields":
			wanted, ok = "an array", value.IsArray()
		default:
			return Event{}, fmt.Errorf("%s is not a member of an unlinked event; use actor, action, kind, target, timestamp, event_id or untrusted_payload_fields, and put other data inside payload", text.Quote(name))
		}
		if !ok {
			return Event{}, fmt.Errorf("%s must be %s", key, wanted)
		}
	}
	e := decodeEvent(v)
	if e.Timestamp != "" {
		e.Timestamp, err = toUTC(e.Timestamp)
		if err != nil {
			return Event{}, err
		}
	}
	return e, nil
}
