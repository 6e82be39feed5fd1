package ijson

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/problem"
)

// A LimitChecker checks a document that is written to it against the limits,
// without holding any of it, since parsing can take thirty times its size. Write
// fails on nesting beyond MaxDepth. Syntax is left to the parser.
type LimitChecker struct {
	// Member names an array in the top object, of which Elements is the length.
	// An empty one counts as one element.
	Member   string
	Elements int

	depth                       int
	inString, escaped, inMember bool
	name                        []byte // the start of the last string in the top object
}

func (c *LimitChecker) Write(p []byte) (int, error) {
	for i := 0; i < len(p); i++ {
		if c.inString {
			i += c.skipString(p[i:]) - 1
			continue
		}
		switch p[i] {
		case '"':
			c.inString, c.name = true, append(c.name[:0], '"')
		case '{', '[':
			c.depth++
			if c.depth > MaxDepth {
				return i, errTooDeep()
			}
			if c.depth == 2 && c.Member != "" {
				c.inMember = p[i] == '[' && c.named()
				if c.inMember {
					c.Elements++
				}
			}
		case '}', ']':
			c.depth--
		case ',':
			if c.depth == 2 && c.inMember {
				c.Elements++
			}
		}
	}
	return len(p), nil
}

// skipString returns how much of p is inside the string, its closing quote included.
func (c *LimitChecker) skipString(p []byte) (n int) {
	if end := bytes.IndexByte(p, '"'); end > 0 && !c.escaped && bytes.IndexByte(p[:end], '\\') < 0 {
		n = end
	}
	for ; n < len(p) && c.inString; n++ {
		c.inString, c.escaped = c.escaped || p[n] != '"', !c.escaped && p[n] == '\\'
	}
	if room := len(`\u0000`)*len(c.Member) + len(`""`) - len(c.name); c.depth == 1 {
		c.name = append(c.name, p[:min(n, room)]...)
	}
	return n
}

func (c *LimitChecker) named() bool {
	if len(c.name) < len(c.Member)+len(`""`) {
		return false
	}
	var buf [64]byte
	name, err := jsontext.AppendUnquote(buf[:0], c.name)
	c.name = c.name[:0]
	return err == nil && string(name) == c.Member
}

// CheckDepth is a LimitChecker for a whole document, and quick if that has few brackets.
func CheckDepth(doc []byte) (err error) {
	if bytes.Count(doc, []byte("{"))+bytes.Count(doc, []byte("[")) > MaxDepth {
		_, err = new(LimitChecker).Write(doc)
	}
	return err
}

// Length returns the Elements of a whole document, or 0 if it is nested too deeply.
func Length(doc []byte, member string) int {
	c := LimitChecker{Member: member}
	if _, err := c.Write(doc); err != nil {
		return 0
	}
	return c.Elements
}

func errTooDeep() error {
	return problem.New(problem.LimitExceeded, "JSON is nested deeper than the limit of %d levels", MaxDepth)
}
