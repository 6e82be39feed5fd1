// Package text handles text at the edges: it loads what people save or type,
// and makes outside text safe to show.
//
// Evidence and the JSON inside a capsule never pass through the loader.
package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// A Scanner reads saved text line by line, giving the same lines whether it
// was saved as UTF-8 or UTF-16, with or without a byte-order mark, with any
// line ending, blank lines or stray spaces. What it would have to guess at,
// such as a legacy code page, is an error. Errors never quote the text, which
// may be a secret.
type Scanner struct {
	lines   *bufio.Scanner
	limit   int
	number  int
	trimmed []byte
	err     error
}

// NewScanner returns a Scanner that refuses lines of more than limit bytes.
func NewScanner(r io.Reader, limit int) *Scanner {
	lines := bufio.NewScanner(&decoder{src: bufio.NewReaderSize(r, 64<<10)})
	lines.Buffer(make([]byte, 0, min(limit, 64<<10)), limit+len("\r\n"))
	lines.Split(splitLines)
	return &Scanner{lines: lines, limit: limit}
}

// Scan moves to the next line that is not blank.
func (s *Scanner) Scan() bool {
	for s.err == nil && s.lines.Scan() {
		s.number++
		line := s.lines.Bytes()
		switch {
		case s.lines.Err() != nil: // the line may be cut short
		case len(line) > s.limit:
			s.err = s.tooLong(s.number)
		case bytes.IndexByte(line, 0) >= 0:
			s.err = fmt.Errorf("line %d holds binary data, not text", s.number)
		case !utf8.Valid(line):
			s.err = fmt.Errorf("line %d is neither UTF-8 nor UTF-16; save the file as UTF-8", s.number)
		default:
			s.trimmed = bytes.TrimFunc(line, isStray)
			if len(s.trimmed) > 0 {
				return true
			}
		}
	}
	return false
}

// Bytes returns the line without stray spaces. It is valid until the next Scan.
func (s *Scanner) Bytes() []byte { return s.trimmed }

// Untrimmed returns the line with its spaces, for the rare text in which they count.
func (s *Scanner) Untrimmed() string { return s.lines.Text() }

// Number returns the line's number, counted from 1 and including blank lines.
func (s *Scanner) Number() int { return s.number }

// Err returns what ended the scan, or nil at the end of the text.
func (s *Scanner) Err() error {
	if errors.Is(s.lines.Err(), bufio.ErrTooLong) {
		return s.tooLong(s.number + 1)
	}
	return errors.Join(s.err, s.lines.Err())
}

func (s *Scanner) tooLong(line int) error {
	return fmt.Errorf("line %d is longer than the limit of %d bytes", line, s.limit)
}

// A Line is one line of a short text.
type Line struct {
	Number int
	Text   string
}

// Lines returns the lines that a Scanner finds in data.
func Lines(data []byte) ([]Line, error) {
	var lines []Line
	s := NewScanner(bytes.NewReader(data), 2*len(data)+1)
	for s.Scan() {
		lines = append(lines, Line{s.Number(), string(s.Bytes())})
	}
	return lines, s.Err()
}

// Trim removes stray spaces from around typed or pasted text.
func Trim(s string) string { return strings.TrimFunc(s, isStray) }

// isStray reports whether r is a space, or something else that is left unseen
// around a line. That includes the byte-order marks left in mid-file when saved
// files are joined, the zero-width space of web pages, and the DOS end-of-file mark.
func isStray(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

// splitLines ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		end = len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 && cr < end-1 {
		return cr + 1, data[:cr], nil
	}
	if end < len(data) || atEOF && len(data) > 0 {
		return min(end+1, len(data)), bytes.TrimSuffix(data[:end], []byte("\r")), nil
	}
	return 0, nil, nil
}

// decoder turns saved text into UTF-8. The UTF-16 decoder of x/text would not
// do: it replaces damage with U+FFFD, which would change a passphrase or an event.
type decoder struct {
	src      *bufio.Reader
	detected bool
	order    binary.ByteOrder // nil for UTF-8
	pending  bytes.Buffer
}

func (d *decoder) Read(p []byte) (int, error) {
	if !d.detected {
		d.detected = true
		if err := d.detectEncoding(); err != nil {
			return 0, err
		}
	}
	if d.order == nil {
		return d.src.Read(p)
	}
	for d.pending.Len() < len(p) {
		r, err := d.readUTF16()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		d.pending.WriteRune(r)
	}
	return d.pending.Read(p)
}

// detectEncoding looks at the first bytes, and skips a byte-order mark.
func (d *decoder) detectEncoding() error {
	head, err := d.src.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	mark := 0
	switch s := string(head); {
	case s == "\xff\xfe\x00\x00" || s == "\x00\x00\xfe\xff":
		return errors.New("the text is UTF-32; save the file as UTF-8")
	case strings.HasPrefix(s, "\xef\xbb\xbf"):
		mark = 3
	case strings.HasPrefix(s, "\xff\xfe"):
		mark, d.order = 2, binary.LittleEndian
	case strings.HasPrefix(s, "\xfe\xff"):
		mark, d.order = 2, binary.BigEndian
	case len(s) == 4 && s[0] != 0 && s[1] == 0 && s[2] != 0 && s[3] == 0:
		d.order = binary.LittleEndian
	case len(s) == 4 && s[0] == 0 && s[1] != 0 && s[2] == 0 && s[3] != 0:
		d.order = binary.BigEndian
	}
	_, err = d.src.Discard(mark)
	return err
}

var errDamagedUTF16 = errors.New("the text is damaged UTF-16; save the file as UTF-8")

func (d *decoder) readUTF16() (rune, error) {
	b, err := d.src.Peek(4)
	if len(b) == 0 || err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if len(b) < 2 {
		return 0, errDamagedUTF16
	}
	r, size := rune(d.order.Uint16(b)), 2
	if utf16.IsSurrogate(r) {
		if len(b) < 4 {
			return 0, errDamagedUTF16
		}
		r, size = utf16.DecodeRune(r, rune(d.order.Uint16(b[2:]))), 4
		if r == utf8.RuneError {
			return 0, errDamagedUTF16
		}
	}
	_, err = d.src.Discard(size)
	return r, err
}
