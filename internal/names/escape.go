// Package names deals with file names that are awkward somewhere: in a ZIP,
// on Windows, or on a file system that folds case or accents.
package names

import (
	"encoding/hex"
	"strings"
	"unicode/utf8"
)

// Escape turns any bytes into text that every capsule reader takes as an entry
// name. It writes as %XX each byte that is not UTF-8, or belongs to a control
// character, a backslash, or a character above U+FFFF (which readers sort
// differently), and also a % that would otherwise read as an escape. So two
// names never become one. Stored capsules depend on this rule: it cannot change.
func Escape(name string) string {
	const digits = "0123456789ABCDEF"
	var out []byte
	copied := 0
	for i := 0; i < len(name); {
		r, size := rune(name[i]), 1
		if r >= utf8.RuneSelf {
			r, size = utf8.DecodeRuneInString(name[i:])
		}
		if r < ' ' || 0x7f <= r && r <= 0x9f || r == '\\' || r > 0xffff || r == utf8.RuneError && size == 1 || isEscape(name[i:]) {
			out = append(out, name[copied:i]...)
			for _, b := range []byte(name[i : i+size]) {
				out = append(out, '%', digits[b>>4], digits[b&15])
			}
			copied = i + size
		}
		i += size
	}
	if out == nil {
		return name
	}
	return string(out) + name[copied:]
}

// Unescape reverses Escape, and reports whether Escape could have made text.
func Unescape(text string) (string, bool) {
	name := text
	if strings.Contains(text, "%") {
		var out []byte
		for rest := text; rest != ""; {
			if isEscape(rest) {
				out, _ = hex.AppendDecode(out, []byte(rest[1:3])) // isEscape has checked the digits
				rest = rest[3:]
			} else {
				out, rest = append(out, rest[0]), rest[1:]
			}
		}
		name = string(out)
	}
	return name, Escape(name) == text
}

func isEscape(s string) bool {
	digit := func(c byte) bool { return '0' <= c && c <= '9' || 'A' <= c && c <= 'F' }
	return len(s) >= 3 && s[0] == '%' && digit(s[1]) && digit(s[2])
}
