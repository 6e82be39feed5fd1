package ijson

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/problem"
)

// A Gauge is written a document, and finds what is past a limit without
// holding any of it: parsing can take thirty times a document's size. Write
// fails on nesting beyond MaxDepth. Syntax is left to the parser.
type Gauge struct {
	// Member names an array in the top object, of which Elements is the length.
	// An empty one counts as one element.
	Member   string
	Elements int

	depth                       int
	inString, escaped, inMember bool
	name                        []byte // the start of the last string in the top object
}

func (g *Gauge) Write(p []byte) (int, error) {
	for i := 0; i < len(p); i++ {
		if g.inString {
			i += g.skipString(p[i:]) - 1
			continue
		}
		switch p[i] {
		case '"':
			g.inString, g.name = true, append(g.name[:0], '"')
		case '{', '[':
			if g.depth++; g.depth > MaxDepth {
				return i, errTooDeep()
			}
			if g.depth == 2 && g.Member != "" {
				if g.inMember = p[i] == '[' && g.named(); g.inMember {
					g.Elements++
				}
			}
		case '}', ']':
			g.depth--
		case ',':
			if g.depth == 2 && g.inMember {
				g.Elements++
			}
		}
	}
	return len(p), nil
}

// skipString returns how much of p is inside the string, its closing quote included.
func (g *Gauge) skipString(p []byte) (n int) {
	if end := bytes.IndexByte(p, '"'); end > 0 && !g.escaped && bytes.IndexByte(p[:end], '\\') < 0 {
		n = end
	}
	for ; n < len(p) && g.inString; n++ {
		g.inString, g.escaped = g.escaped || p[n] != '"', !g.escaped && p[n] == '\\'
	}
	if room := len(`\u0000`)*len(g.Member) + len(`""`) - len(g.name); g.depth == 1 {
		g.name = append(g.name, p[:min(n, room)]...)
	}
	return n
}

func (g *Gauge) named() bool {
	if len(g.name) < len(g.Member)+len(`""`) {
		return false
	}
	var buf [64]byte
	name, err := jsontext.AppendUnquote(buf[:0], g.name)
	g.name = g.name[:0]
	return err == nil && string(name) == g.Member
}

// CheckDepth is a Gauge for a whole document, and quick if that has few brackets.
func CheckDepth(doc []byte) (err error) {
	if bytes.Count(doc, []byte("{"))+bytes.Count(doc, []byte("[")) > MaxDepth {
		_, err = new(Gauge).Write(doc)
	}
	return err
}

// Length returns the Elements of a whole document, or 0 if it is nested too deeply.
func Length(doc []byte, member string) int {
	g := Gauge{Member: member}
	if _, err := g.Write(doc); err != nil {
		return 0
	}
	return g.Elements
}

func errTooDeep() error {
	return problem.New(problem.LimitExceeded, "JSON is nested deeper than the limit of %d levels", MaxDepth)
}
