package evidence

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// An item's extended attributes or unreadable ranges can be too large for its
// line. The member then holds the name of an attachment: an entry with the JSON
// that would have stood there. It is named by its hash, so whatever vouches for
// the inventory vouches for its attachments too.
const (
	maxInlineSize     = 8 << 10
	maxAttachmentSize = 64 << 20

	// The limits for one item. Whatever is within them fits in an attachment.
	maxAttributeBytes = 16 << 20 // names and values together
	maxAttributes     = 1 << 16
	maxRanges         = 1_000_000
)

var attachmentPattern = regexp.MustCompile(`^"x-evidence/attachments/[0-9a-f]{64}\.json"$`)

func attachmentName(content []byte) string {
	return fmt.Sprintf("x-evidence/attachments/%x.json", sha256.Sum256(content))
}

func parseAttachmentName(value []byte) (name string, ok bool) {
	return strings.Trim(string(value), `"`), attachmentPattern.Match(value)
}

// Attachments yields the name and content of each entry that the encoded
// inventory refers to, once. Most inventories have none.
func (inv *Inventory) Attachments() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		seen := map[string]bool{}
		for _, it := range inv.Items {
			for _, content := range [][]byte{encodeAttributes(it.Attributes()), encodeRanges(it.UnreadableRanges())} {
				if len(content) <= maxInlineSize {
					continue
				}
				name := attachmentName(content)
				if !seen[name] && !yield(name, content) {
					return
				}
				seen[name] = true
			}
		}
	}
}

// LoadAttachments completes the items of a decoded inventory. read must return
// the content of the named entry, or an error if it is longer than limit bytes.
func (inv *Inventory) LoadAttachments(read func(entry string, limit int64) ([]byte, error)) error {
	// Many items can name one attachment, which is then read and held once.
	attributes, ranges := map[string][]Attribute{}, map[string][]Range{}
	for _, it := range inv.Items {
		var err error
		rare := it.rare
		if rare != nil && rare.attributesEntry != "" {
			rare.attributes, err = loadAttachment(rare.attributesEntry, attributes, read, decodeAttributes)
			if err != nil {
				return err
			}
			rare.attributesEntry = ""
		}
		if rare != nil && rare.unreadableEntry != "" {
			rare.unreadable, err = loadAttachment(rare.unreadableEntry, ranges, read, decodeRanges)
			if err != nil {
				return err
			}
			rare.unreadableEntry = ""
			if !rangesFit(it) {
				return problem.New(problem.InventoryInvalid, "the inventory's item %s has unreadable ranges past its end", text.Quote(it.Name))
			}
		}
	}
	return nil
}

func loadAttachment[T any](entry string, loaded map[string][]T, read func(string, int64) ([]byte, error), decode func([]byte) ([]T, bool)) ([]T, error) {
	if values, found := loaded[entry]; found {
		return values, nil
	}
	content, err := read(entry, maxAttachmentSize)
	if err != nil {
		return nil, err
	}
	if attachmentName(content) != entry {
		return nil, problem.New(problem.InventoryMismatch, "the attachment %s does not have the hash that it is named by", text.Quote(entry))
	}
	values, ok := decode(content)
	if !ok {
		return nil, problem.New(problem.InventoryInvalid, "the attachment %s does not hold what the inventory says, or is over a limit", text.Quote(entry))
	}
	loaded[entry] = values
	return values, nil
}

// encodeAttributes returns a JSON object from names to base64, or nil for no attributes.
func encodeAttributes(attributes []Attribute) []byte {
	if len(attributes) == 0 {
		return nil
	}
	out := []byte{'{'}
	for _, a := range attributes {
		out = ijson.AppendString(out, names.Escape(a.Name))
		out = append(out, `:"`...)
		out = base64.StdEncoding.AppendEncode(out, []byte(a.Value))
		out = append(out, `",`...)
	}
	out[len(out)-1] = '}'
	return out
}

func decodeAttributes(value []byte) (attributes []Attribute, ok bool) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(value))
	if start, err := dec.ReadToken(); err != nil || start.Kind() != '{' {
		return nil, false
	}
	total := 0
	for dec.PeekKind() == '"' {
		var escaped string
		var content []byte
		if json.UnmarshalDecode(dec, &escaped) != nil || dec.PeekKind() != '"' || json.UnmarshalDecode(dec, &content) != nil {
			return nil, false
		}
		name, ok := names.Unescape(escaped)
		total += len(name) + len(content)
		if !ok || name == "" || strings.Contains(name, "\x00") || total > maxAttributeBytes || len(attributes) == maxAttributes {
			return nil, false
		}
		attributes = append(attributes, Attribute{name, string(content)})
	}
	sortAttributes(attributes)
	return attributes, endsHere(dec)
}

// endsHere reports whether only the closing bracket is left.
func endsHere(dec *jsontext.Decoder) bool {
	if _, err := dec.ReadToken(); err != nil || dec.StackDepth() != 0 {
		return false
	}
	_, err := dec.ReadToken()
	return errors.Is(err, io.EOF)
}

func sortAttributes(attributes []Attribute) {
	slices.SortFunc(attributes, func(a, b Attribute) int { return strings.Compare(a.Name, b.Name) })
}

// encodeRanges returns a JSON array, or nil for no ranges.
func encodeRanges(ranges []Range) []byte {
	if len(ranges) == 0 {
		return nil
	}
	out := []byte{'['}
	for _, r := range ranges {
		out = fmt.Appendf(out, `{"offset":%d,"length":%d},`, r.Offset, r.Length)
	}
	out[len(out)-1] = ']'
	return out
}

// decodeRanges accepts ranges that are in order and do not overlap.
func decodeRanges(value []byte) (ranges []Range, ok bool) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(value))
	if start, err := dec.ReadToken(); err != nil || start.Kind() != '[' {
		return nil, false
	}
	end := int64(0)
	for dec.PeekKind() == '{' {
		var r Range
		err := json.UnmarshalDecode(dec, &r)
		if err != nil || r.Offset < end || r.Length <= 0 || r.Length > math.MaxInt64-r.Offset || len(ranges) == maxRanges {
			return nil, false
		}
		end = r.Offset + r.Length
		ranges = append(ranges, r)
	}
	return ranges, endsHere(dec)
}

// rangesFit reports whether the item may have the unreadable ranges that it has.
func rangesFit(it *Item) bool {
	end := int64(0)
	if ranges := it.UnreadableRanges(); len(ranges) > 0 {
		last := ranges[len(ranges)-1]
		end = last.Offset + last.Length
	}
	return it.Status == Partial && end <= it.Size
}
