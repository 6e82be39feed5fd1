package capsule

import (
	"bytes"
	"context"
	"crypto/sha256"
	"hash"
	"io"
	"slices"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/manifest"
)

// A capsule can change between two reads, and two things guard against that.
// For an encrypted capsule, package crypt keeps a MAC for each chunk of
// ciphertext, so that whatever the verifier reads of the inner layer, at any
// offset, is what the tag covered. The prefix sums in this file do the same for
// a Reader's second pass over one file, and are the only guard in a plain capsule.

// ErrChanged means that a second read of a capsule gave other bytes than those that were checked.
var ErrChanged = crypt.ErrChanged

// A Reader checks a file in pieces of this size. Larger pieces need a larger
// buffer; smaller ones need more saved hashes, at 32 bytes each.
const rereadPieceSize = 4 << 20

// A prefixHasher is a hash that can also save its sum after every piece. That
// costs no further hashing, and lets a second read be checked piece by piece.
type prefixHasher struct {
	hash.Hash
	save    bool
	inPiece int // bytes since the last saved sum
	sums    []manifest.Hash
}

func (h *prefixHasher) Write(p []byte) (int, error) {
	rest := p
	for h.save && h.inPiece+len(rest) >= rereadPieceSize {
		missing := rereadPieceSize - h.inPiece
		h.Hash.Write(rest[:missing])
		rest, h.inPiece = rest[missing:], 0
		h.sums = append(h.sums, manifest.Hash(h.Sum(nil)))
	}
	h.Hash.Write(rest)
	h.inPiece += len(rest)
	return len(p), nil
}

// A checkedReader reads a verified entry again, and releases only bytes that
// are the same as they were then.
type checkedReader struct {
	ctx        context.Context
	src        io.Reader
	left       int64
	hash       hash.Hash
	prefixSums []manifest.Hash // ending with the hash of the whole
	buf        []byte
	piece      bytes.Reader
	err        error
}

func (l *layer) reread(ctx context.Context, i int) io.Reader {
	src, f := l.section(i), l.files[i]
	return &checkedReader{
		ctx: ctx, src: src, left: src.Size(), hash: sha256.New(),
		prefixSums: append(slices.Clip(f.prefixSums), f.sum), buf: make([]byte, min(src.Size(), rereadPieceSize)),
	}
}

func (r *checkedReader) Read(p []byte) (int, error) {
	if r.err == nil && r.piece.Len() == 0 && r.left > 0 {
		r.err = r.loadPiece()
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.piece.Read(p)
}

func (r *checkedReader) loadPiece() error {
	piece := r.buf[:min(r.left, rereadPieceSize)]
	n, _, err := pipeline.Fill(r.ctx, r.src, piece)
	if err != nil {
		return err
	}
	r.hash.Write(piece[:n])
	if manifest.Hash(r.hash.Sum(nil)) != r.prefixSums[0] {
		return ErrChanged
	}
	r.left -= int64(n)
	r.prefixSums = r.prefixSums[1:]
	r.piece.Reset(piece)
	return nil
}
