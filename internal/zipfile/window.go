package zipfile

import (
	"bytes"
	"cmp"
	"context"
	"io"
)

// A window holds the part of a file that a scan is looking at. After a failure
// to read, it keeps the error and treats the file as empty.
type window struct {
	ctx  context.Context
	r    io.ReaderAt
	size int64
	err  error

	start int64
	data  []byte
}

// A window reads much while it moves steadily, and little after a jump over an entry.
const steadyRead, readAfterJump = 256 << 10, 8 << 10

// from returns the bytes from offset on: at least n, unless the file ends
// sooner. They are valid until the next call.
func (w *window) from(offset int64, n int) []byte {
	if offset < 0 || offset >= w.size || w.err != nil {
		return nil
	}
	if w.holds(offset, min(int64(n), w.size-offset)) {
		return w.data[offset-w.start:]
	}
	length := int64(readAfterJump)
	if w.holds(offset, 0) {
		length = steadyRead
	}
	length = min(max(length, int64(n)), w.size-offset)
	if int64(cap(w.data)) < length {
		w.data = make([]byte, length)
	}
	w.start, w.data = offset, w.data[:length]
	w.err = cmp.Or(w.ctx.Err(), readAt(w.r, w.data, offset))
	if w.err != nil {
		return nil
	}
	return w.data
}

func (w *window) holds(offset, n int64) bool {
	return offset >= w.start && offset+n <= w.start+int64(len(w.data))
}

// glance returns up to n bytes from offset on, and does not move the window.
func (w *window) glance(offset, n int64) []byte {
	if offset < 0 || offset >= w.size || w.err != nil {
		return nil
	}
	n = min(n, w.size-offset)
	if w.holds(offset, n) {
		return w.data[offset-w.start:][:n]
	}
	data := make([]byte, n)
	w.err = cmp.Or(w.ctx.Err(), readAt(w.r, data, offset))
	return data
}

// nextSignature returns the first offset in [from, to) that holds the signature
// of a header, a directory record or an end record. If there is none, it returns to.
func (w *window) nextSignature(from, to int64) int64 {
	for from < to {
		data := w.from(from, signatureSize)
		if len(data) < signatureSize {
			break
		}
		i := indexSignature(data, func(s uint32) bool { return s == localSignature || s == centralSignature || s == endSignature })
		if i >= 0 {
			return min(from+int64(i), to)
		}
		from += int64(len(data) - signatureSize + 1)
	}
	return to
}

const signatureSize = 4

// indexSignature returns the index of the first wanted signature in data, or -1.
func indexSignature(data []byte, wanted func(uint32) bool) int {
	for at := 0; ; at += len("PK") {
		i := bytes.Index(data[at:], []byte("PK"))
		if i < 0 {
			return -1
		}
		at += i
		if wanted(signatureOf(data[at:])) {
			return at
		}
	}
}

// signatureOf returns the first four bytes as a number, or zero if there are fewer.
func signatureOf(data []byte) uint32 {
	if len(data) < signatureSize {
		return 0
	}
	return le.Uint32(data)
}
