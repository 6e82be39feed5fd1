// Package recovery protects a capsule against damage, and repairs it.
//
// [Protect] writes recovery data for a capsule, [Check] compares the two, and
// [Repair] rebuilds a damaged capsule. None of them needs a key, and their
// memory does not grow with the capsule. The recovery data is standard PAR 2.0,
// so other programs can repair from it, and Repair can use theirs.
//
// Nobody signs recovery data, so it is never trusted. Repair gives only a
// capsule that verifies. As with any capsule, the caller must still decide
// whether the right keys have signed it.
package recovery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
)

var (
	// ErrUnusable means that the recovery data is missing, is too damaged
	// itself, or belongs to another file.
	ErrUnusable = par2.ErrUnusable
	// ErrTooDamaged means that more slices are lost than the recovery data can replace.
	ErrTooDamaged = errors.New("the damage is more than the recovery data can repair")
	// ErrOlder means that the recovery data gives a valid capsule, but not the
	// one that was damaged: it has another id, or lacks a signature or a time stamp.
	ErrOlder = errors.New("the recovery data is of an older or a different capsule")
)

// A Layout describes recovery data. The capsule is cut into slices of one size,
// and each recovery slice can replace any one of them.
type Layout struct {
	Slices         int
	SliceSize      int64
	RecoverySlices int // those that are intact
}

// A Result says what Check or Repair found.
type Result struct {
	// Report is of the repaired capsule once Repair has made one, and otherwise
	// of the capsule as it was given. It is nil if that could not be read.
	Report *capsule.Report
	// Repaired says that Repair wrote a capsule, of Size bytes, that can be kept.
	Repaired bool

	// The rest is set only if the capsule was compared with recovery data.
	Layout
	Size int64 // of the capsule that the recovery data was made for
	// Matches says that the capsule, as it was given, is that one byte for byte.
	Matches bool
	// Lost counts the slices that were damaged, unreadable or gone, and Moved
	// those that were intact but in another place.
	Lost, Moved int
	// RecoveryDamage counts the bytes of the recovery files that are of no use.
	RecoveryDamage int64
	Warnings       []string
}

// verify checks a capsule as this package always does: at L2, and allowing for awaited signatures.
func verify(ctx context.Context, r io.ReaderAt, size int64, opts capsule.Options) (*capsule.Report, error) {
	opts.Level, opts.AllowAwaited = capsule.L2, true
	return capsule.Verify(ctx, r, size, opts)
}

// Check verifies a capsule at L2 and compares it with its recovery data, which
// may be in several files. It writes nothing.
//
// The error is nil if the capsule is valid, or if Repair is likely to make it
// so. The Result tells which, and whether the recovery data should be renewed.
// It is also returned with ErrUnusable and ErrTooDamaged.
func Check(ctx context.Context, r io.ReaderAt, size int64, files []*io.SectionReader, opts capsule.Options) (*Result, error) {
	result := new(Result)
	result.Report, _ = verify(ctx, r, size, opts) // a failure is in the report, or is met again below
	data, err := readData(ctx, files)
	if err != nil {
		return result, err
	}
	damage, err := par2.Examine(ctx, io.NewSectionReader(r, 0, size), data, &pipeline.Meter{Report: opts.Progress})
	if err != nil {
		return nil, err
	}
	result.describe(data, damage)
	switch {
	case damage.Unrelated() && result.valid():
		return result, unrelatedError(damage)
	case result.valid():
		return result, nil
	case damage.Lost > result.RecoverySlices:
		return result, shortageError(ctx, damage, damage.Lost)
	case damage.None():
		return result, fmt.Errorf("%w: it was made for the file as it is now, which does not verify", ErrUnusable)
	}
	return result, nil
}

func readData(ctx context.Context, files []*io.SectionReader) (*par2.Data, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("%w: none was given", ErrUnusable)
	}
	return par2.Read(ctx, files)
}

func (r *Result) valid() bool { return r.Report != nil && r.Report.Verdict == capsule.Valid }

func (r *Result) describe(data *par2.Data, d *par2.Damage) {
	r.Layout = Layout{Slices: d.Set.Slices(), SliceSize: d.Set.SliceSize, RecoverySlices: d.Set.RecoverySlices()}
	r.Size, r.Matches, r.Lost, r.Moved = d.Set.Size, d.None(), d.Lost, d.Moved
	r.RecoveryDamage = data.DamagedBytes
	if d.ReadError != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf("what could not be read counts as damage: %v", d.ReadError))
	}
}

// shortageError explains why the recovery slices are too few.
func shortageError(ctx context.Context, d *par2.Damage, needed int) error {
	if seemsForeign(ctx, d) {
		return unrelatedError(d)
	}
	return fmt.Errorf("%w: %d of %s are damaged or missing; that needs %s, and the data holds %d",
		ErrTooDamaged, d.Lost, text.Count(d.Set.Slices(), "slice"), text.Count(needed, "recovery slice"), d.Set.RecoverySlices())
}

// seemsForeign reports whether the file holds something, but no slice of the one
// that was protected. A file that is emptied, zeroed or unreadable holds nothing.
func seemsForeign(ctx context.Context, d *par2.Damage) bool {
	if !d.Unrelated() || d.Readable.Size() < d.Set.SliceSize {
		return false
	}
	buffer := make([]byte, 64<<10)
	for offset := int64(0); offset < d.Readable.Size() && ctx.Err() == nil; offset += int64(len(buffer)) {
		n, _ := d.Readable.ReadAt(buffer, offset)
		if bytes.Count(buffer[:n], []byte{0}) < n {
			return true
		}
	}
	return false
}

func unrelatedError(d *par2.Damage) error {
	return fmt.Errorf("%w: it seems to belong to another file, since none of its slices is in this one (it was made for %s, of %s)",
		ErrUnusable, text.Quote(d.Set.Name), text.Count(d.Set.Size, "byte"))
}
