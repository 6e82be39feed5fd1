package legacy

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
)

// ErrUnknownFormat means that a document has the members of no known format.
var ErrUnknownFormat = errors.New("not an SIE, SIGIL, PER or Kristal envelope")

// Detect tells a document's format from the names of its members, and checks
// nothing. It does not insist on JSON, so that a damaged envelope, or only the
// start of one, is still known. JSON Lines are SIGIL if any line is.
//
// A document with the members of two formats is an error, but not ErrUnknownFormat.
func Detect(data []byte) (Format, error) {
	data, err := text.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrUnknownFormat, err)
	}
	isLines := form.IsLines(data)
	seen, syntaxErr := namesIn(data, !isLines)
	switch found := seen.formats(); len(found) {
	case 0:
	case 1:
		return found[0], nil
	default:
		return "", fmt.Errorf("the format cannot be told: the document has the members of both %s and %s", found[0], found[1])
	}
	if isLines {
		for _, line := range form.Lines(data) {
			if holdsSIGIL(line) {
				return SIGIL, nil
			}
		}
	} else if syntaxErr != nil {
		return "", fmt.Errorf("%w: %w", ErrUnknownFormat, syntaxErr)
	}
	return "", ErrUnknownFormat
}

func holdsSIGIL(line []byte) bool {
	// Most lines of other logs can be ruled out without parsing them. A line with escapes cannot,
	// since those could spell one of the names.
	if !bytes.Contains(line, []byte("_sigil")) && !bytes.Contains(line, []byte("verdict")) && !bytes.Contains(line, []byte(`\u00`)) {
		return false
	}
	seen, _ := namesIn(line, true)
	return seen.sigil()
}

// nameSet holds the identifying member names that a document has.
type nameSet map[string]bool

// The member names that identify each format. A name with a slash lies inside another member.
const (
	sieNames     = "issuer issued_at channel scope constraints payload signature"
	sigilPlaces  = "_sigil params/_sigil result/_sigil"
	sigilNames   = "identity verdict nonce timestamp signature"
	perNames     = "payload/per_artifact_id payload/input_artifact_ids payload/reserved0 payload/logseq signature/payload_hash"
	kristalIDs   = "kristal_id runtime_pack_id"
	kristalNames = "canonicalization_profile build/canonicalization_profile signatures"
)

var identifyingNames = func() nameSet {
	all := nameSet{}
	for name := range strings.FieldsSeq(strings.Join([]string{sieNames, sigilPlaces, sigilNames, perNames, kristalIDs, kristalNames}, " ")) {
		all[name] = true
	}
	return all
}()

func (m nameSet) count(names string) (n int) {
	for name := range strings.FieldsSeq(names) {
		if m[name] {
			n++
		}
	}
	return n
}

func (m nameSet) sigil() bool {
	return m.count(sigilPlaces) > 0 || m.count(sigilNames) >= 4 && m["verdict"] && m["identity"]
}

// formats returns the formats that the names point to. Where the names are common words, several
// must be present. Not all are required, so that an envelope which lacks one member is reported as
// invalid instead of being skipped.
func (m nameSet) formats() (found []Format) {
	if m.count(sieNames) >= 4 && (m["channel"] || m["constraints"]) {
		found = append(found, SIE)
	}
	if m.sigil() {
		found = append(found, SIGIL)
	}
	if m.count(perNames) >= 2 {
		found = append(found, PER)
	}
	if m.count(kristalIDs) > 0 || m.count(kristalNames) >= 2 {
		found = append(found, Kristal)
	}
	return found
}

// namesIn reads the first JSON value in data. Of an array it keeps only what
// shows a batch of SIGIL messages. After a syntax error in an object, it can
// guess at the names in the rest, where it no longer knows their depth.
func namesIn(data []byte, guess bool) (nameSet, error) {
	data = form.Trim(data)
	found, dec := nameSet{}, jsontext.NewDecoder(bytes.NewBuffer(data), form.Lenient)
	err := found.read(dec)
	if err == nil {
		return found, nil
	}
	if guess && bytes.HasPrefix(text.TrimBytes(data), []byte("{")) {
		for name := range identifyingNames {
			found[name] = found[name] || bytes.Contains(data[dec.InputOffset():], []byte(`"`+path.Base(name)+`":`))
		}
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return found, fmt.Errorf("it is not JSON: %w, %s", syntax.Err, ijson.Position(data, syntax.ByteOffset))
	}
	return found, errors.New("it is empty")
}

func (m nameSet) read(dec *jsontext.Decoder) error {
	top := 1
	if dec.PeekKind() == '[' {
		top = 2
	}
	var parent string
	for {
		if kind := dec.PeekKind(); dec.StackDepth() > top && (kind == '{' || kind == '[') {
			if err := dec.SkipValue(); err != nil { // too deep to tell anything
				return err
			}
			continue
		}
		token, err := dec.ReadToken()
		depth := dec.StackDepth()
		if err != nil || depth == 0 {
			return err
		}
		if kind, read := dec.StackIndex(depth); kind != '{' || read%2 == 0 || depth < top {
			continue // not a name
		}
		name := strings.ReplaceAll(token.String(), "/", " ") // so that it cannot pass for one inside another
		if depth == top {
			parent = name
		} else {
			name = parent + "/" + name
		}
		if identifyingNames[name] && (top == 1 || strings.HasSuffix(name, "/_sigil")) {
			m[name] = true
		}
	}
}

// MayHoldEnvelope reports whether a file that starts with head could hold an envelope, so that a
// search can skip large files of other kinds without reading them whole. A few KiB are enough.
//
// It looks for an object at the start of the text, at the start of an array or, since a captured log
// may begin in the middle of a line, at the start of the second line.
func MayHoldEnvelope(head []byte) bool {
	if bytes.Count(head, []byte{0}) == len(head) {
		return false
	}
	// UTF-16 reads as ASCII once its zero bytes and its byte-order mark are removed.
	head = text.TrimBytes(bytes.TrimLeft(bytes.ReplaceAll(head, []byte{0}, nil), "\xff\xfe"))
	_, second, _ := bytes.Cut(head, []byte("\n"))
	opens := func(b []byte) bool { return bytes.HasPrefix(text.TrimBytes(b), []byte("{")) }
	return len(head) == 0 || opens(bytes.TrimPrefix(head, []byte("["))) || opens(second)
}
