package capsule

import (
	"bytes"
	"context"
	"crypto/sha256"
	"hash"
	"io"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// ErrChanged means that a second read of a capsule gave other bytes than those that were checked.
var ErrChanged = crypt.ErrChanged

// markEvery trades a Reader's buffer against its 32 bytes for each mark.
const markEvery = 4 << 20

// A markingHash also keeps the hash of the first markEvery bytes, of the first
// twice as many, and so on. That costs no further hashing, and lets a second
// read be checked piece by piece before each piece is released.
type markingHash struct {
	hash.Hash
	keep  bool
	since int // bytes since the last mark
	marks []manifest.Hash
}

func (h *markingHash) Write(p []byte) (int, error) {
	rest := p
	for h.keep && h.since+len(rest) >= markEvery {
		h.Hash.Write(rest[:markEvery-h.since])
		rest, h.since = rest[markEvery-h.since:], 0
		h.marks = append(h.marks, manifest.Hash(h.Sum(nil)))
	}
	h.Hash.Write(rest)
	h.since += len(rest)
	return len(p), nil
}

// A checkedReader reads a verified entry again, and releases only bytes that
// are the same as they were then.
type checkedReader struct {
	ctx   context.Context
	src   io.Reader
	left  int64
	hash  hash.Hash
	marks []manifest.Hash // ending with the hash of the whole
	buf   []byte
	piece bytes.Reader
	err   error
}

func (l *layer) reread(ctx context.Context, i int) io.Reader {
	e, f := l.Entries[i], l.files[i]
	return &checkedReader{
		ctx: ctx, src: io.NewSectionReader(l.src, e.Data, e.Size), left: e.Size, hash: sha256.New(),
		marks: append(f.marks[:len(f.marks):len(f.marks)], f.sum), buf: make([]byte, min(e.Size, markEvery)),
	}
}

func (r *checkedReader) Read(p []byte) (int, error) {
	if r.err == nil && r.piece.Len() == 0 && r.left > 0 {
		r.err = r.next()
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.piece.Read(p)
}

func (r *checkedReader) next() error {
	piece := r.buf[:min(r.left, markEvery)]
	n, _, err := pipeline.Fill(r.ctx, r.src, piece)
	if err != nil {
		return err
	}
	if r.hash.Write(piece[:n]); manifest.Hash(r.hash.Sum(nil)) != r.marks[0] {
		return ErrChanged
	}
	r.left, r.marks = r.left-int64(n), r.marks[1:]
	r.piece.Reset(piece)
	return nil
}
