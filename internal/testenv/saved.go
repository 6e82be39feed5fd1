package testenv

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// Saved returns clean text, which ends in LF, as people and their editors save it.
func Saved(clean string) map[string][]byte {
	wide := func(order binary.AppendByteOrder, s string) (out []byte) {
		for _, unit := range utf16.Encode([]rune(s)) {
			out = order.AppendUint16(out, unit)
		}
		return out
	}
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	return map[string][]byte{
		"clean":                []byte(clean),
		"BOM":                  []byte("\ufeff" + clean),
		"CRLF":                 []byte(crlf),
		"CR":                   []byte(strings.ReplaceAll(clean, "\n", "\r")),
		"no final newline":     []byte(strings.TrimSuffix(clean, "\n")),
		"blank lines":          []byte("\n \n" + strings.ReplaceAll(clean, "\n", "\n\n")),
		"stray spaces":         []byte(" \t" + strings.ReplaceAll(clean, "\n", " \u00a0\n  ")),
		"UTF-16LE, BOM, CRLF":  wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE, BOM":        wide(binary.BigEndian, "\ufeff"+clean),
		"UTF-16LE without BOM": wide(binary.LittleEndian, clean),
		"UTF-16BE without BOM": wide(binary.BigEndian, clean),
	}
}
