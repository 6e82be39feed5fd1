package par2

import (
	"context"
	"crypto/md5"
	"fmt"
	"hash"
	"io"

	"example.com/capsule/internal/pipeline"
)

// maxRebuilt is the most slices that one repair rebuilds. Solving for them takes
// memory that grows with the square of their number, and time with the cube.
const maxRebuilt = 2500

// Storage takes the repaired file. It is written in no fixed order, from
// several goroutines, and read back.
type Storage interface {
	io.ReaderAt
	io.WriterAt
}

// A ShortageError means that more slices are lost than the recovery data can replace.
type ShortageError struct{ Needed, Held int }

func (e *ShortageError) Error() string {
	return fmt.Sprintf("it takes %d recovery slices to repair the file, and there are %d", e.Needed, e.Held)
}

// Repair writes the file that data was made for to dst, which is empty. It takes
// the slices that it finds in file, and rebuilds the others. Every slice that
// it leaves in dst matched its checksum. It begins its own stages on the meter.
//
// If it got as far as examining the file, it returns the damage even with an
// error, such as a *ShortageError. After an error dst holds nothing of use.
func Repair(ctx context.Context, dst Storage, file *io.SectionReader, data *Data, meter *pipeline.Meter) (*Damage, error) {
	set := data.Sets[0]
	if len(data.Sets) > 1 {
		best, err := Examine(ctx, file, data, meter)
		if err != nil {
			return nil, err
		}
		set = best.Set
	}
	d, err := examine(ctx, file, set, dst, meter)
	if err != nil || d.Lost == 0 {
		return d, err
	}
	if !d.repairable() {
		return d, &ShortageError{Needed: d.Lost, Held: set.RecoverySlices()}
	}
	if d.Lost > maxRebuilt {
		return d, fmt.Errorf("%w: %d slices are lost, and only the par2 program rebuilds more than %d", ErrUnusable, d.Lost, maxRebuilt)
	}
	return d, rebuild(ctx, dst, d, meter)
}

// rebuild computes the lost slices from those in dst and the recovery slices, and adds them to dst.
func rebuild(ctx context.Context, dst Storage, d *Damage, meter *pipeline.Meter) error {
	set := d.Set
	var found, lost []int
	for slice, place := range d.places {
		if place == notFound {
			lost = append(lost, slice)
		} else {
			found = append(found, slice)
		}
	}
	meter.Begin("rebuilding", int64(set.Slices())*set.SliceSize)
	solved, err := solve(ctx, lost, set.recovery)
	if err != nil {
		return err
	}
	if short := len(lost) - len(solved.recovery); short > 0 {
		return &ShortageError{Needed: set.RecoverySlices() + short, Held: set.RecoverySlices()}
	}

	// The inputs are the slices that were found, and after them the recovery
	// slices. Adding and subtracting are the same, so their sums are the remainders.
	c := newCoder(set.SliceSize, len(lost))
	read := func(input int, offset int64, p []byte) error {
		defer meter.Add(len(p))
		if input < len(found) {
			return set.readPadded(dst, found[input], offset, p)
		}
		r := solved.recovery[input-len(found)]
		return readFull(r.file, p, r.offset+offset)
	}
	weight := func(remainder, input int) element {
		switch {
		case input < len(found):
			return c.weight(found[input], solved.recovery[remainder].exponent)
		case input-len(found) == remainder:
			return one
		}
		return 0
	}

	hashes := make([]hash.Hash, len(lost))
	for i := range hashes {
		hashes[i] = md5.New()
	}
	write := func(i int, offset int64, p []byte) error {
		hashes[i].Write(p)
		content := set.unpadded(p, lost[i], offset)
		if len(content) == 0 {
			return nil
		}
		_, err := dst.WriteAt(content, set.start(lost[i])+offset)
		return err
	}

	for s := range c.stripes {
		if err := c.sumSlices(ctx, s, set.Slices(), read, weight); err != nil {
			return err
		}
		if err := c.writeCombinations(ctx, s, solved.weight, write); err != nil {
			return err
		}
	}
	for i, h := range hashes {
		if digestOf(h) != set.sums[lost[i]].md5 {
			return fmt.Errorf("%w: the slice that it rebuilds at byte %d does not match its own checksum", ErrUnusable, set.start(lost[i]))
		}
	}
	return nil
}
