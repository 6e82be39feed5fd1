package text

import (
	"bytes"
	"cmp"
	"io"
)

// Rejoin returns the rest of the text as clean UTF-8, from the current line on.
// It writes an empty line for each that was skipped, so that an error from
// whoever parses the result gives the line number of the original.
func Rejoin(s *Scanner) io.Reader { return &rejoined{lines: s, number: 1, rest: s.Bytes()} }

// Clean is Rejoin for the whole of a short text, such as JSON that a person wrote.
func Clean(data []byte) ([]byte, error) {
	s := NewScanner(bytes.NewReader(data), 2*len(data)+1)
	if !s.Scan() {
		return nil, s.Err()
	}
	return io.ReadAll(Rejoin(s))
}

type rejoined struct {
	lines  *Scanner
	number int    // of the line being written
	rest   []byte // what is left to write of the current line, before its LF
	ended  bool
}

func (r *rejoined) Read(p []byte) (n int, err error) {
	for n < len(p) && !r.ended {
		current := r.number == r.lines.Number()
		if current && len(r.rest) > 0 {
			copied := copy(p[n:], r.rest)
			n, r.rest = n+copied, r.rest[copied:]
			continue
		}
		p[n] = '\n'
		n++
		r.number++
		if current {
			r.ended = !r.lines.Scan()
			r.rest = r.lines.Bytes()
		}
	}
	if r.ended {
		err = cmp.Or(r.lines.Err(), io.EOF)
	}
	return n, err
}
