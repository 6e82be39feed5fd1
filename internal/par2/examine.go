package par2

import (
	"cmp"
	"context"
	"crypto/md5"
	"hash/crc32"
	"io"
	"slices"

	"example.com/capsule/internal/pipeline"
)

// A Range is a run of bytes in a file.
type Range struct{ Offset, Length int64 }

// End returns the offset after the last byte.
func (r Range) End() int64 { return r.Offset + r.Length }

// Damage is how a file differs from the one that a Set was made for.
type Damage struct {
	Set *Set
	// Ranges are the parts of the file, as it is now, that lie in no intact
	// slice: changed, unreadable or inserted bytes, with the rest of their
	// slices. They are in order and do not touch. Bytes that are gone have no
	// range; Set.Size tells how long the file was.
	Ranges []Range
	// Lost counts the slices that were not found, and Moved those found in another place.
	Lost, Moved int
	// ReadError is the first failure to read the file, if there was one.
	ReadError error
	// Readable is the file, with zeros in place of what cannot be read.
	Readable *io.SectionReader

	places []int64 // where each slice was found, or notFound
}

const notFound = -1

// None reports whether the file is the one that was protected, byte for byte.
func (d *Damage) None() bool { return d.Lost == 0 && d.Moved == 0 && len(d.Ranges) == 0 }

// Unrelated reports whether the file has no slice in common with the one that
// was protected. The recovery data then most likely belongs to another file.
func (d *Damage) Unrelated() bool { return d.Lost == d.Set.Slices() }

// FindDamage reads the recovery files, and compares file with them. It is Read and then Examine.
func FindDamage(ctx context.Context, file *io.SectionReader, recovery []*io.SectionReader, meter *pipeline.Meter) (*Damage, error) {
	data, err := Read(ctx, recovery)
	if err != nil {
		return nil, err
	}
	return Examine(ctx, file, data, meter)
}

// Examine compares a file with the set in data that suits it best. A failure
// to read the file counts as damage. It begins its own stages on the meter.
func Examine(ctx context.Context, file *io.SectionReader, data *Data, meter *pipeline.Meter) (*Damage, error) {
	var best *Damage
	for _, set := range data.Sets {
		d, err := examine(ctx, file, set, nil, meter)
		if err != nil {
			return nil, err
		}
		if d.None() {
			return d, nil
		}
		if best == nil || d.suitsBetterThan(best) {
			best = d
		}
	}
	return best, nil
}

// suitsBetterThan prefers a set that belongs to the file, then one that can
// repair it, and then that of the larger file, since signing makes a capsule grow.
func (d *Damage) suitsBetterThan(other *Damage) bool {
	if d.Unrelated() != other.Unrelated() {
		return other.Unrelated()
	}
	if d.repairable() != other.repairable() {
		return d.repairable()
	}
	return d.Set.Size > other.Set.Size
}

func (d *Damage) repairable() bool { return d.Lost <= d.Set.RecoverySlices() }

// An examiner looks for the slices of a set in a file.
type examiner struct {
	*Set
	file     *tolerantReader
	fileSize int64
	// copyTo, unless it is nil, gets each slice that is found, in its proper
	// place. So a failing disk need not be read again for the repair.
	copyTo io.WriterAt
	meter  *pipeline.Meter
	places []int64
}

func examine(ctx context.Context, file *io.SectionReader, set *Set, copyTo io.WriterAt, meter *pipeline.Meter) (*Damage, error) {
	e := &examiner{
		Set:      set,
		file:     newTolerantReader(file, set.SliceSize),
		fileSize: file.Size(),
		copyTo:   copyTo,
		meter:    meter,
		places:   slices.Repeat([]int64{notFound}, set.Slices()),
	}
	meter.Begin("checking slices", min(set.Size, e.fileSize))
	err := pipeline.Each(ctx, pipeline.Workers(), set.Slices(), func(ctx context.Context, buffer *[readSize]byte, slice int) error {
		_, err := e.try(ctx, slice, set.start(slice), buffer[:])
		meter.Add(int(max(0, min(set.length(slice), e.fileSize-set.start(slice)))))
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := e.findMoved(ctx); err != nil {
		return nil, err
	}

	d := &Damage{
		Set:       set,
		Ranges:    e.gaps(),
		ReadError: e.file.firstError,
		Readable:  io.NewSectionReader(e.file, 0, e.fileSize),
		places:    e.places,
	}
	for slice, place := range e.places {
		if place == notFound {
			d.Lost++
		} else if place != set.start(slice) {
			d.Moved++
		}
	}
	return d, nil
}

// maxPadding is how many zeros are hashed after a last slice, if the file is
// smaller than that and no recovery slice shows that the slice size is real.
const maxPadding = 64 << 20

// try reports whether a slice lies at the given place in the file, and records it if so.
func (e *examiner) try(ctx context.Context, slice int, place int64, buffer []byte) (bool, error) {
	length := e.length(slice)
	if place < 0 || place+length > e.fileSize {
		return false, nil
	}
	if len(e.recovery) == 0 && e.SliceSize-length > max(e.fileSize, maxPadding) {
		return false, nil
	}
	hash, crc := md5.New(), uint32(0)
	for offset := int64(0); offset < e.SliceSize; offset += int64(len(buffer)) {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		p := buffer[:min(int64(len(buffer)), e.SliceSize-offset)]
		content := e.unpadded(p, slice, offset)
		e.file.fill(content, place+offset)
		clear(p[len(content):])
		crc = crc32.Update(crc, crc32.IEEETable, p)
		if offset+int64(len(p)) == e.SliceSize && crc != e.sums[slice].crc {
			return false, nil
		}
		hash.Write(p)
		// If this is not the slice after all, the right bytes replace these later.
		if e.copyTo != nil && len(content) > 0 {
			if _, err := e.copyTo.WriteAt(content, e.start(slice)+offset); err != nil {
				return false, err
			}
		}
	}
	if digestOf(hash) != e.sums[slice].md5 {
		return false, nil
	}
	e.places[slice] = place
	return true, nil
}

// gaps returns the parts of the file in which no slice has been found.
func (e *examiner) gaps() []Range {
	var found []Range
	for slice, place := range e.places {
		if place != notFound {
			found = append(found, Range{place, e.length(slice)})
		}
	}
	slices.SortFunc(found, func(a, b Range) int { return cmp.Compare(a.Offset, b.Offset) })

	var gaps []Range
	covered := int64(0)
	for _, r := range append(found, Range{Offset: e.fileSize}) {
		if r.Offset > covered {
			gaps = append(gaps, Range{covered, r.Offset - covered})
		}
		covered = max(covered, r.End())
	}
	return gaps
}
