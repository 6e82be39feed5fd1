// Package scan finds secrets in text and in JSON, and puts SIGIL's marker in
// their place. It knows secrets by their shape alone, so it misses any that is
// encoded, split between strings, or of a kind without a shape.
//
// For the built-in kinds, the time it takes is linear in the text.
package scan

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"example.com/capsule/internal/text"
)

// The categories that are built in.
const (
	PrivateKey = "Private Key"
	APIKey     = "API Key"
	IBAN       = "IBAN"
	CardNumber = "Card Number"
)

const (
	markerStart = "[SIGIL-VAULT: "
	markerEnd   = " \u2014 Access Required]"
)

// Marker returns what stands in for a find (section 9.3 of the specification).
func Marker(category string) string { return markerStart + category + markerEnd }

// A Find is a secret that was taken out.
type Find struct {
	Category, Text string
}

// A span is where a find lies in some text.
type span struct {
	start, end int
	category   string
	// quoted is 1 if the marker needs quotes, and 1 more for each layer of escapes over those.
	quoted int
}

// A Scanner looks for the built-in kinds of secret and for added patterns. The
// zero Scanner is ready, and once its patterns are added it is safe for
// concurrent use.
type Scanner struct {
	patterns []pattern
}

type pattern struct {
	category string
	expr     *regexp.Regexp
	group    int    // the part of a match that is the secret
	needed   []byte // as neededText gives it
}

const maxCategory = 64

// Add makes s look for a regular expression. If that has a group named
// "secret", only the group is a find. Errors do not quote the expression,
// which may spell out a secret.
func (s *Scanner) Add(category, expression string) error {
	// Without quotes and backslashes, a marker is the same at any depth of JSON.
	if strings.TrimSpace(category) == "" || len(category) > maxCategory || text.Safe(category) != category || strings.ContainsAny(category, `"\[]`) {
		return fmt.Errorf(`the category %s must be 1 to %d bytes of visible text without quotes, backslashes or square brackets`, text.Quote(category), maxCategory)
	}
	expr, err := regexp.Compile(expression)
	switch bad, _ := errors.AsType[*syntax.Error](err); {
	case bad != nil:
		return fmt.Errorf("the pattern is not a regular expression in RE2 syntax: %s", bad.Code)
	case err != nil:
		return err
	case strings.Contains(expression, "\b"): // JSON's reading of \b, which would never match
		return errors.New(`the pattern holds a backspace; in JSON, write a word boundary as \\b`)
	case expr.MatchString(""):
		return errors.New("the pattern matches empty text")
	}
	tree, err := syntax.Parse(expression, syntax.Perl)
	if err != nil {
		return err
	}
	s.patterns = append(s.patterns, pattern{category, expr, max(0, expr.SubexpIndex("secret")), neededText(tree)})
	return nil
}

// Mask returns plain text with markers in place of its finds.
func (s *Scanner) Mask(plain string) string {
	source := []byte(plain)
	return string(appendMasked(nil, source, quoteNumbers(source, throughLayers(source, maxNesting, s.find))))
}

func appendMasked(dst, source []byte, spans []span) []byte {
	done := 0
	for _, sp := range spans {
		dst, done = append(append(dst, source[done:sp.start]...), sp.quoteMark()+Marker(sp.category)+sp.quoteMark()...), sp.end
	}
	return append(dst, source[done:]...)
}

// maxNesting is how many layers of JSON within a string are seen through.
const maxNesting = 4

// throughLayers returns what find sees in plain, in order and apart. Tools often
// answer with JSON inside a string, so it also reads plain with its escapes undone.
func throughLayers(plain []byte, nesting int, find func([]byte) []span) []span {
	spans := find(plain)
	if nesting > 0 {
		if inner := unescape(plain); len(inner) < len(plain) {
			spans = append(spans, locate(plain, throughLayers(inner, nesting-1, find))...)
		}
	}
	return merge(spans)
}

// find returns the finds in plain as it stands.
func (s *Scanner) find(plain []byte) []span {
	spans := findShapes(findArmoured(nil, plain), plain)
	if s.patterns == nil {
		return spans
	}
	folded := foldCase(plain)
	for _, p := range s.patterns {
		if !bytes.Contains(folded, p.needed) {
			continue
		}
		for _, match := range p.expr.FindAllSubmatchIndex(plain, -1) {
			if start, end := match[2*p.group], match[2*p.group+1]; end > start && !s.inMarker(plain, start, end) {
				spans = append(spans, span{start: start, end: end, category: p.category})
			}
		}
	}
	return spans
}

// inMarker reports whether plain[start:end] lies in a marker that an earlier
// gate wrote, in the specification's form or in the shorter one of its
// reference code. The category must be known, or a marker could hide a secret.
func (s *Scanner) inMarker(plain []byte, start, end int) bool {
	from := max(0, start-len(markerStart)-maxCategory-len(markerEnd))
	open := bytes.LastIndex(plain[from:min(len(plain), start+len(markerStart))], []byte(markerStart))
	if open < 0 {
		return false
	}
	open += from
	categories := []string{PrivateKey, APIKey, IBAN, CardNumber}
	for _, p := range s.patterns {
		categories = append(categories, p.category)
	}
	for _, category := range categories {
		for _, marker := range []string{Marker(category), markerStart + category + "]"} {
			if hasPrefix(plain[open:], marker) && end <= open+len(marker) {
				return true
			}
		}
	}
	return false
}

// merge joins spans that overlap, under the category of the first.
func merge(spans []span) []span {
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Or(a.start-b.start, b.end-a.end) })
	merged := spans[:0]
	for _, sp := range spans {
		if last := len(merged) - 1; last >= 0 && sp.start < merged[last].end {
			merged[last].end = max(merged[last].end, sp.end)
		} else {
			merged = append(merged, sp)
		}
	}
	return merged
}

// findShapes adds the tokens, IBANs and card numbers in plain.
func findShapes(spans []span, plain []byte) []span {
	covered := 0  // by tokens, whose length has no bound: none is read twice
	lastWeb := -1 // the index of the latest JSON Web Token
	uuidEnd := 0  // of the latest UUID, whose groups can pass for those of an account
	for i, c := range plain {
		if i >= covered && tokensByInitial[c] != nil {
			if sp, ok := tokenAt(plain, i); ok {
				spans, covered = append(spans, sp), sp.end
			}
		}
		switch {
		case c == '.':
			switch sp, ok := webTokenAround(plain, i); {
			case !ok:
			case lastWeb >= 0 && sp.start < spans[lastWeb].end: // joined now, which spares merge a long list
				spans[lastWeb].end = sp.end
			default:
				spans, lastWeb = append(spans, sp), len(spans)
			}
		case i < uuidEnd || !alnum.has(c) || !startsWord(plain, i):
		case startsWithUUID(plain[i:]):
			uuidEnd = i + len(uuidShape)
		case digit.has(c):
			if n := cardLength(plain[i:]); n > 0 && !inFraction(plain, i) {
				spans = append(spans, span{start: i, end: i + n, category: CardNumber})
			}
		default:
			if n := ibanLength(plain[i:]); n > 0 {
				spans = append(spans, span{start: i, end: i + n, category: IBAN})
			}
		}
	}
	return spans
}
