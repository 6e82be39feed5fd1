package capsule

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// section gives access to the stored bytes of an entry, unchecked.
func (l *layer) section(i int) *io.SectionReader {
	e := l.archive.Entries[i]
	return io.NewSectionReader(l.src, e.Data, e.Size)
}

// A storedReader reads an entry's stored bytes, and keeps their CRC.
type storedReader struct {
	l       *layer
	entry   int
	at, end int64
	crc     uint32
	copyTo  io.Writer // unless nil, it is given all that is read
}

func (l *layer) stored(i int) *storedReader {
	e := l.archive.Entries[i]
	return &storedReader{l: l, entry: i, at: e.Data, end: e.Data + e.Size}
}

var errShrank = errors.New("the capsule shrank while it was read")

func (r *storedReader) Read(p []byte) (int, error) {
	if r.at == r.end {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), r.end-r.at)]
	if n, err := r.l.src.ReadAt(p, r.at); n < len(p) {
		if errors.Is(err, io.EOF) {
			err = errShrank
		}
		return 0, cmp.Or(err, errShrank)
	}
	r.at += int64(len(p))
	r.crc = crc32.Update(r.crc, crc32.IEEETable, p)
	r.l.meter.Add(len(p))
	if r.copyTo != nil {
		return r.copyTo.Write(p)
	}
	return len(p), nil
}

// readEntry reads an entry once, through use, and returns what is wrong with
// the bytes that use saw. use must feed all that it takes from src to h.
func (l *layer) readEntry(ctx context.Context, src *storedReader, use func(h hash.Hash, src io.Reader) error) ([]Problem, error) {
	e, f := l.archive.Entries[src.entry], &l.files[src.entry]
	h := &prefixHasher{Hash: sha256.New(), save: l.savePrefixSums}
	useErr := use(h, src)
	if useErr != nil && problem.Code(useErr) == "" {
		return nil, useErr
	}
	if src.at < src.end {
		if _, err := pipeline.Copy(ctx, h, src); err != nil {
			return nil, err
		}
	}
	var found []Problem
	add := func(area Area, code, message string) {
		found = append(found, Problem{Layer: l.name, Area: area, Code: code, Path: e.Name, Message: message})
	}
	switch sum := manifest.Hash(h.Sum(nil)); {
	case !f.hasSum: // the manifest and the envelope: any later read is held to this one
		f.sum, f.hasSum = sum, true
	case sum != f.sum && e.Name == layout.Blob && l.encrypted():
		add(AreaBlob, problem.HashMismatch, "the encrypted content does not match the envelope's encrypted_blob_hash")
	case sum != f.sum:
		add(AreaContentIndex, problem.HashMismatch, fmt.Sprintf("the file has changed: its SHA-256 is %s, but %s was signed", sum, f.sum))
	}
	if src.crc != e.CRC {
		add(AreaContainer, problem.CRCMismatch, "the file does not match the ZIP's CRC-32")
	}
	f.read, f.prefixSums = true, h.sums
	return found, useErr
}

// checkEntry is readEntry for one entry at a time: it reports the problems itself.
func (l *layer) checkEntry(ctx context.Context, i int, use func(h hash.Hash, src io.Reader) error) error {
	found, err := l.readEntry(ctx, l.stored(i), use)
	for _, p := range found {
		l.report.add(p, "")
	}
	return err
}

// parseEntry checks an entry in the very read that parses it, so that what was
// parsed is what was hashed, even if the file changes.
func (l *layer) parseEntry(ctx context.Context, i int, parse func(io.Reader) error) error {
	return l.checkEntry(ctx, i, func(h hash.Hash, src io.Reader) error { return parse(io.TeeReader(src, h)) })
}
