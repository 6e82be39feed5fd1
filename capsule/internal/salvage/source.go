package salvage

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync"

	"example.com/capsule/capsule/evidence"
)

// sectorSize is the unit in which a disk loses data.
const sectorSize = 512

// After this many bad sectors in a row, a source checks that the file is still there at all.
const badSectorsBetweenChecks = 128

// A source reads the damaged file. It gives zeros for what cannot be read and
// for what lies outside the file, and never asks twice for a bad sector, since
// a failing disk can take seconds over each.
type source struct {
	ctx  context.Context
	r    io.ReaderAt
	size int64

	mu       sync.RWMutex
	bad      []evidence.Range // sorted, and not touching
	firstErr error
	lastGood int64 // an offset that could be read; negative if there is none yet
	badInRow int
	// gone is set when even lastGood fails, as when a disk is unplugged. Nothing is read from then on.
	gone bool
}

func newSource(ctx context.Context, r io.ReaderAt, size int64) *source {
	return &source{ctx: ctx, r: r, size: size, lastGood: -1}
}

// ReadAt fills p, and fails only if the work is to stop.
func (s *source) ReadAt(p []byte, offset int64) (int, error) {
	at := offset
	for _, gap := range append(s.missing(offset, int64(len(p))), evidence.Range{Offset: offset + int64(len(p))}) {
		if err := s.read(p[at-offset:gap.Offset-offset], at); err != nil {
			return 0, err
		}
		at = gap.Offset + gap.Length
		clear(p[gap.Offset-offset : at-offset])
	}
	return len(p), nil
}

// read narrows a failure down to sectors by halving, and then widens its reads again.
func (s *source) read(p []byte, offset int64) error {
	for length := int64(len(p)); len(p) > 0; {
		restOfSector := sectorSize - offset%sectorSize
		length = min(max(length, restOfSector), int64(len(p)))
		if s.isGone() {
			clear(p)
			s.markBad(offset, offset+int64(len(p)))
			return nil
		}
		n, err := s.r.ReadAt(p[:length], offset)
		switch {
		case s.ctx.Err() != nil:
			return s.ctx.Err()
		case int64(n) == length:
			s.noteGood(offset)
			length *= 2
		case errors.Is(err, fs.ErrClosed):
			return err
		case length > restOfSector:
			length /= 2
		default:
			n = int(length)
			clear(p[:n])
			s.noteBad(offset, cmp.Or(err, io.ErrUnexpectedEOF))
			length = 0
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func (s *source) isGone() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.gone
}

func (s *source) noteGood(offset int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastGood, s.badInRow = offset, 0
}

func (s *source) noteBad(offset int64, err error) {
	s.markBad(offset, min(offset-offset%sectorSize+sectorSize, s.size))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.firstErr = cmp.Or(s.firstErr, err)
	s.badInRow++
	if s.badInRow%badSectorsBetweenChecks == 0 && s.lastGood >= 0 {
		n, _ := s.r.ReadAt(make([]byte, 1), s.lastGood)
		s.gone = n == 0
	}
}

func (s *source) markBad(start, end int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first := firstEndingAfter(s.bad, start-1)
	last := first
	for ; last < len(s.bad) && s.bad[last].Offset <= end; last++ {
		start, end = min(start, s.bad[last].Offset), max(end, s.bad[last].Offset+s.bad[last].Length)
	}
	s.bad = slices.Replace(s.bad, first, last, evidence.Range{Offset: start, Length: end - start})
}

// missing returns, in order, the parts of a range that are known to be unreadable or to lie outside the file.
func (s *source) missing(offset, length int64) (parts []evidence.Range) {
	end := offset + length
	if offset < 0 {
		parts = append(parts, evidence.Range{Offset: offset, Length: min(end, 0) - offset})
	}
	s.mu.RLock()
	parts = append(parts, overlap(s.bad, offset, length)...)
	s.mu.RUnlock()
	if end > s.size {
		start := max(offset, s.size)
		parts = append(parts, evidence.Range{Offset: start, Length: end - start})
	}
	return parts
}

// unreadable returns how many bytes could not be read, and the first error.
func (s *source) unreadable() (bytes int64, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return totalLength(s.bad), s.firstErr
}

// overlap returns the parts of sorted ranges that lie within another range.
func overlap(ranges []evidence.Range, offset, length int64) (parts []evidence.Range) {
	for _, r := range ranges[firstEndingAfter(ranges, offset):] {
		start, end := max(r.Offset, offset), min(r.Offset+r.Length, offset+length)
		if start >= end {
			break
		}
		parts = append(parts, evidence.Range{Offset: start, Length: end - start})
	}
	return parts
}

func firstEndingAfter(ranges []evidence.Range, offset int64) int {
	i, _ := slices.BinarySearchFunc(ranges, offset+1, func(r evidence.Range, end int64) int { return cmp.Compare(r.Offset+r.Length, end) })
	return i
}

func totalLength(ranges []evidence.Range) (total int64) {
	for _, r := range ranges {
		total += r.Length
	}
	return total
}

// merged sorts ranges, and joins those that touch.
func merged(ranges []evidence.Range) (joined []evidence.Range) {
	slices.SortFunc(ranges, func(a, b evidence.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	for _, r := range ranges {
		if last := len(joined) - 1; last >= 0 && r.Offset <= joined[last].Offset+joined[last].Length {
			joined[last].Length = max(joined[last].Length, r.Offset+r.Length-joined[last].Offset)
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}
