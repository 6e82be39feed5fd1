package text

import (
	"bufio"
	"bytes"
	"io"
)

// NewReader returns saved text as UTF-8 without a byte-order mark. Unlike a
// Scanner it keeps lines and spaces as they are, and leaves it to the caller
// to refuse bytes that are not UTF-8.
func NewReader(r io.Reader) io.Reader { return &decoder{src: bufio.NewReader(r)} }

// Decode is NewReader for text in memory. It copies only UTF-16.
func Decode(data []byte) ([]byte, error) {
	d := decoder{src: bufio.NewReaderSize(bytes.NewReader(data), 64), detected: true}
	if err := d.detectEncoding(); err != nil {
		return nil, err
	}
	if d.order == nil {
		return bytes.TrimPrefix(data, []byte("\ufeff")), nil
	}
	return io.ReadAll(&d)
}

// TrimBytes is Trim for bytes.
func TrimBytes(b []byte) []byte { return bytes.TrimFunc(b, isStray) }
