package ijson

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"example.com/capsule/internal/problem"
)

// Position says where a byte offset lies in a document, as an editor shows it: "on line 3". In a
// document of one line, which may be one of many in its file, it says "near character 12" instead.
func Position(doc []byte, offset int64) string {
	doc = bytes.TrimRight(doc, " \t\r\n") // a document that ends too early does so on its last line
	before := doc[:min(offset, int64(len(doc)))]
	if !hasSeveralLines(doc) {
		return fmt.Sprintf("near character %d", utf8.RuneCount(before)+1)
	}
	return fmt.Sprintf("on line %d", bytes.Count(before, []byte("\n"))+1)
}

func hasSeveralLines(doc []byte) bool {
	return bytes.IndexByte(bytes.TrimRight(doc, " \t\r\n"), '\n') >= 0
}

// onLine ends a message that names its fault well enough to be found within one line.
func onLine(doc []byte, offset int64) string {
	if !hasSeveralLines(doc) {
		return ""
	}
	return ", " + Position(doc, offset)
}

// withLine starts the message of a problem with its line, in a document that has several.
func withLine(err error, doc []byte, offset int64) error {
	fault, ok := errors.AsType[*problem.Error](err)
	if !ok || !hasSeveralLines(doc) {
		return err
	}
	return problem.New(fault.Code, "%s, %s", Position(doc, offset), fault.Message)
}
