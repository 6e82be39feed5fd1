package chain

import (
	"bytes"
	"crypto/sha256"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// A lineParser takes events apart, reusing its buffers. Reader and writer both
// go through it, so that no event is written that would be refused.
type lineParser struct {
	canonical ijson.Value
	hashed    []byte // room for prev_hash, then the canonical event without "hash"
}

// members holds those members of an event that are checked. It is valid until the next parse.
type members struct {
	seq, actor, kind, markers, prev, hash ijson.Value
}

func (p *lineParser) parse(line []byte) (m members, err error) {
	canonical, err := ijson.ParseObject(p.canonical, line)
	if err != nil {
		return m, err
	}
	p.canonical = canonical
	p.hashed = append(append(p.hashed[:0], make([]byte, len(Hash{}))...), '{')
	for key, value := range canonical.Members() {
		switch string(key) {
		case `"hash"`:
			m.hash = value
			continue
		case `"seq"`:
			m.seq = value
		case `"actor"`:
			m.actor = value
		case `"kind"`:
			m.kind = value
		case `"untrusted_payload_fields"`:
			m.markers = value
		case `"prev_hash"`:
			m.prev = value
		}
		p.hashed = ijson.AppendMember(p.hashed, key, value)
	}
	p.hashed = append(p.hashed, '}')
	return m, nil
}

// sum returns the hash of the event last parsed, given its prev_hash.
func (p *lineParser) sum(prev Hash) Hash {
	copy(p.hashed, prev[:])
	return sha256.Sum256(p.hashed)
}

func (m members) checkKind() *problem.Error {
	if Kind(m.kind.Bytes()).known() {
		return nil
	}
	return problem.New(problem.UnknownKind, "the kind is %s, not decision, observation, mutation, session or checkpoint", describe(m.kind))
}

func (m members) checkMarkers() *problem.Error {
	if m.markers != nil && !m.markers.IsArray() {
		return problem.New(problem.BadMarkerPath, "untrusted_payload_fields is not an array")
	}
	for marker := range m.markers.Elements() {
		if !isMarker(marker.Bytes()) {
			return problem.New(problem.BadMarkerPath, `untrusted_payload_fields holds %s, which is not a path like "payload.summary"`, describe(marker))
		}
	}
	return nil
}

// isMarker matches ^payload(\.[A-Za-z0-9_-]+)+$, many times faster than regexp.
func isMarker(path []byte) bool {
	rest, ok := bytes.CutPrefix(path, []byte("payload."))
	segment := 0
	for _, c := range rest {
		switch {
		case c == '.' && segment > 0:
			segment = 0
		case 'a' <= c|0x20 && c|0x20 <= 'z', '0' <= c && c <= '9', c == '_', c == '-':
			segment++
		default:
			return false
		}
	}
	return ok && segment > 0
}

func describe(v ijson.Value) string {
	switch {
	case v == nil:
		return "missing"
	case v.IsString():
		return text.Quote(v.Bytes())
	}
	return "the value " + text.Quote(v)
}
