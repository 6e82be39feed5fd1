package text

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// Safe returns s with everything that a terminal might act on or hide written
// as a backslash escape: control and direction characters, and bytes that are
// not UTF-8. The result is one line.
func Safe(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r == utf8.RuneError || !visible(r) }) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if visible(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}

// Name is Safe for file names. It doubles backslashes first, so two names are
// never shown alike.
func Name(s string) string { return Safe(strings.ReplaceAll(s, `\`, `\\`)) }

// Quote quotes outside text for a message. It shortens long text, so that a
// hostile capsule cannot make its report large.
func Quote[T ~string | ~[]byte](text T) string {
	const most = 200
	if len(text) <= most {
		return strconv.Quote(string(text))
	}
	return strconv.Quote(strings.ToValidUTF8(string(text[:most]), "")) + "..."
}

// SafeJSON returns compact JSON with the characters that Safe would escape
// written as \u escapes. The value stays exactly the same.
func SafeJSON(doc []byte) []byte {
	out := make([]byte, 0, len(doc))
	for _, r := range string(doc) {
		switch {
		case visible(r):
			out = utf8.AppendRune(out, r)
		case r < ' ': // white space between tokens; strings cannot hold these
			out = append(out, ' ')
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
	}
	return out
}

func visible(r rune) bool {
	if r < utf8.RuneSelf {
		return ' ' <= r && r <= '~'
	}
	return unicode.IsGraphic(r)
}

// Count returns n, in groups of three digits, and the noun with an "s" unless n is 1.
func Count[N ~int | ~int64](n N, noun string) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	if n != 1 {
		noun += "s"
	}
	return digits + " " + noun
}

// NewSafeWriter returns a writer that escapes as Safe does, but keeps lines and
// tabs. Close writes what it held back.
func NewSafeWriter(w io.Writer) io.WriteCloser { return transform.NewWriter(w, safeText{}) }

type safeText struct{ transform.NopResetter }

func (safeText) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		rest := src[read:]
		if !atEOF && (!utf8.FullRune(rest) || string(rest) == "\r") {
			return written, read, transform.ErrShortSrc
		}
		_, size := utf8.DecodeRune(rest)
		shown := string(rest[:size])
		if shown != "\n" && shown != "\t" && !bytes.HasPrefix(rest, []byte("\r\n")) {
			shown = Safe(shown)
		}
		if len(shown) > len(dst)-written {
			return written, read, transform.ErrShortDst
		}
		written, read = written+copy(dst[written:], shown), read+size
	}
	return written, read, nil
}
