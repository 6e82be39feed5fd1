package salvage

import (
	"cmp"
	"context"
	"io"
	"slices"
	"strings"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/zipfile"
)

// A view is the bytes of one archive: the file itself, or what its encrypted entry decrypts to.
type view interface {
	io.ReaderAt
	// fileOffset returns where in the file the byte at offset lies.
	fileOffset(offset int64) int64
}

func (s *source) fileOffset(offset int64) int64 { return offset }

// A layer is what is left of one archive.
type layer struct {
	view
	*zipfile.Remains
	byName []*zipfile.Found // sorted by name, and then the likeliest first
	// unmoved, unless nil, is a second view, which is right where the first has moved too much.
	unmoved view
}

// maxTries limits how many entries of one name are looked at.
const maxTries = 8

func findEntries(ctx context.Context, v view, size int64, meter *pipeline.Meter) (*layer, error) {
	meter.Begin("scanning", size)
	remains, err := zipfile.Salvage(ctx, meteredReader{v, meter}, size, layout.Blob)
	if err != nil {
		return nil, err
	}
	l := &layer{view: v, Remains: remains, byName: make([]*zipfile.Found, len(remains.Entries))}
	for i := range remains.Entries {
		l.byName[i] = &remains.Entries[i]
	}
	rank := func(e *zipfile.Found) int {
		if e.Guess {
			return 2*int(e.Standing) - 1
		}
		return 2 * int(e.Standing)
	}
	slices.SortStableFunc(l.byName, func(a, b *zipfile.Found) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), cmp.Compare(rank(b), rank(a)))
	})
	return l, nil
}

// named returns the entries of a name that have at least the given standing, the likeliest first.
func (l *layer) named(name string, least zipfile.Standing) []*zipfile.Found {
	start, _ := slices.BinarySearchFunc(l.byName, name, func(e *zipfile.Found, name string) int { return strings.Compare(e.Name, name) })
	end := start
	for end < min(len(l.byName), start+maxTries) && l.byName[end].Name == name && l.byName[end].Standing >= least {
		end++
	}
	return l.byName[start:end:end]
}

func (l *layer) section(e *zipfile.Found) *io.SectionReader {
	return io.NewSectionReader(offsetReader{l.view, e.Data}, 0, e.Size)
}

// readAll returns an entry's content, or nil if it is larger than limit.
func (l *layer) readAll(e *zipfile.Found, limit int64) ([]byte, error) {
	if e.Size > limit {
		return nil, nil
	}
	data := make([]byte, e.Size)
	_, err := l.ReadAt(data, e.Data)
	return data, err
}

// An offsetReader starts at a given offset of another, which may be negative.
type offsetReader struct {
	r     io.ReaderAt
	start int64
}

func (o offsetReader) ReadAt(p []byte, offset int64) (int, error) {
	return o.r.ReadAt(p, o.start+offset)
}

type meteredReader struct {
	r     io.ReaderAt
	meter *pipeline.Meter
}

func (m meteredReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.r.ReadAt(p, offset)
	m.meter.Add(n)
	return n, err
}
