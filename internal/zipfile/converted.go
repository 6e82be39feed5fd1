package zipfile

import (
	"bytes"
	"errors"
	"io"
	"unicode/utf8"

	"example.com/capsule/internal/problem"
)

// explainConversion takes the error for a ZIP whose end cannot be read. If the
// file was treated as text on its way here, it says so instead.
func explainConversion(r io.ReaderAt, size int64, err error) error {
	fault, ok := errors.AsType[*problem.Error](err)
	if !ok || fault.Code == problem.LimitExceeded {
		return err
	}
	head, tail := make([]byte, min(size, 32)), make([]byte, min(size, 8<<10))
	if readAt(r, head, 0) != nil || readAt(r, tail, size-int64(len(tail))) != nil {
		return err
	}
	how := conversion(head, tail)
	if how == "" {
		return err
	}
	return problem.New(fault.Code, "the file went through a text conversion (%s), which PowerShell's > and transfers in text mode cause; "+
		"write capsules with -o FILE instead of >, and copy them as binary", how)
}

// conversion names the one that the two ends of a ZIP show, or returns "".
func conversion(head, tail []byte) string {
	for _, start := range []struct{ how, mark, signature string }{
		{"to UTF-32", "\xff\xfe\x00\x00", "P\x00\x00\x00K\x00\x00\x00"},
		{"to UTF-32", "\x00\x00\xfe\xff", "\x00\x00\x00P\x00\x00\x00K"},
		{"to UTF-16", "\xff\xfe", "P\x00K\x00\x03\x00\x04\x00"},
		{"to UTF-16", "\xfe\xff", "\x00P\x00K\x00\x03\x00\x04"},
	} {
		if bytes.HasPrefix(bytes.TrimPrefix(head, []byte(start.mark)), []byte(start.signature)) {
			return start.how
		}
	}
	const local, central = "PK\x03\x04", "PK\x01\x02"
	if bytes.HasPrefix(head, []byte("\xef\xbb\xbf"+local)) {
		return "to UTF-8"
	}
	_, directory, _ := bytes.Cut(tail, []byte(central))
	if !bytes.HasPrefix(head, []byte(local)) || !bytes.Contains(directory, []byte("PK\x05\x06")) {
		return ""
	}
	// The CRCs of four entries, which every capsule has, are hardly ever valid text.
	if bytes.Count(directory, []byte(central)) >= 3 && utf8.Valid(directory) {
		return "to UTF-8 or ASCII"
	}
	// A capsule ends with its envelope, which has more lines than this, each ended by LF alone.
	const fewestLines = 10
	if lines := bytes.Count(tail, []byte("\n")); lines >= fewestLines && bytes.Count(tail, []byte("\r\n")) == lines {
		return "of its line endings"
	}
	return ""
}
