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
	"maps"
	"slices"
	"sync"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// storedReader reads an entry's stored bytes, and keeps their CRC.
type storedReader struct {
	l       *layer
	at, end int64
	crc     uint32
}

func (l *layer) stored(i int) *storedReader {
	e := l.Entries[i]
	return &storedReader{l: l, at: e.Data, end: e.Data + e.Size}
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
	return len(p), nil
}

// readEntry reads an entry once, through use, and returns what is wrong with
// the bytes that use saw. use must feed all that it takes from src to h.
func (l *layer) readEntry(ctx context.Context, i int, use func(h hash.Hash, src io.Reader) error) ([]Problem, error) {
	e, f := l.Entries[i], &l.files[i]
	src, h := l.stored(i), &markingHash{Hash: sha256.New(), keep: l.keepMarks}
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
	case sum != f.sum && e.Name == blobPath && l.encrypted():
		add(AreaBlob, problem.HashMismatch, "the encrypted content does not match the envelope's encrypted_blob_hash")
	case sum != f.sum:
		add(AreaContentIndex, problem.HashMismatch, fmt.Sprintf("the file has changed: its SHA-256 is %s, but %s was signed", sum, f.sum))
	}
	if src.crc != e.CRC {
		add(AreaContainer, problem.CRCMismatch, "the file does not match the ZIP's CRC-32")
	}
	f.read, f.marks = true, h.marks
	return found, useErr
}

// checkEntry is readEntry for one entry at a time: it reports the problems itself.
func (l *layer) checkEntry(ctx context.Context, i int, use func(h hash.Hash, src io.Reader) error) error {
	found, err := l.readEntry(ctx, i, use)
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

// A sink decides what becomes of an item's content. If it wants it, it calls
// fill with the place to write to.
type sink func(c *restore.Cursor, it *evidence.Item, fill func(io.Writer) error) error

// worker is what one goroutine of checkFiles keeps from file to file.
type worker struct {
	expander expander
	cursor   restore.Cursor
}

// Release is called by pipeline.Each.
func (w *worker) Release() {
	w.expander.Release()
	w.cursor.Release()
}

// checkFiles reads, side by side, every entry that is not yet read or that sink wants.
func (l *layer) checkFiles(ctx context.Context, sink sink) error {
	var mu sync.Mutex
	findings := map[int][]Problem{}
	// Runs of small files go to one worker, which then stays in one folder.
	starts := []int{0}
	size := int64(0)
	for i, e := range l.Entries {
		if size += e.Size + 4096; size >= 1<<20 || i == len(l.Entries)-1 {
			starts, size = append(starts, i+1), 0
		}
	}
	// A large file's hash gets a goroutine of its own when there are too few runs
	// to keep the workers busy, or when they also have to write.
	spread := len(starts)-1 < 2*l.Workers || sink != nil
	err := pipeline.Each(ctx, l.Workers, len(starts)-1, func(ctx context.Context, w *worker, run int) error {
		for i := starts[run]; i < starts[run+1]; i++ {
			found, err := l.checkFile(ctx, w, i, sink, spread)
			if err != nil {
				return err
			}
			if found != nil {
				mu.Lock()
				findings[i] = found
				mu.Unlock()
			}
		}
		return nil
	})
	for _, i := range slices.Sorted(maps.Keys(findings)) {
		for _, p := range findings[i] {
			l.report.add(p, "")
		}
	}
	return err
}

func (l *layer) checkFile(ctx context.Context, w *worker, i int, sink sink, spread bool) (found []Problem, err error) {
	f := &l.files[i]
	fill := func(dst io.Writer) (err error) {
		found, err = l.readEntry(ctx, i, func(h hash.Hash, src io.Reader) (err error) {
			switch {
			case f.item != nil && f.item.Compressed:
				err = w.expander.expand(ctx, dst, io.TeeReader(src, h), f.item)
			case spread && l.Entries[i].Size > 4*pipeline.ChunkSize:
				_, err = pipeline.HashCopy(ctx, dst, src, h)
			default:
				_, err = pipeline.Copy(ctx, dst, io.TeeReader(src, h))
			}
			return err
		})
		fault, isFault := errors.AsType[*problem.Error](err)
		if !isFault {
			return err
		}
		if found == nil {
			found = []Problem{{Layer: l.name, Area: AreaContentIndex, Code: fault.Code, Path: l.Entries[i].Name, Message: fault.Message}}
		}
		return nil
	}
	if sink != nil {
		err = sink(&w.cursor, f.item, fill)
	}
	if err == nil && !f.read {
		err = fill(io.Discard)
	}
	return found, err
}
