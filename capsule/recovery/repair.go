package recovery

import (
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
)

// RepairOptions adjust Repair.
type RepairOptions struct {
	// Options are for verifying the capsule. That is always at L2, and a capsule
	// that awaits signatures is accepted.
	capsule.Options
	// AcceptOlder turns ErrOlder into a warning.
	AcceptOlder bool
}

// Repair rebuilds the damaged capsule of the given size in r from its recovery
// data, which may be in several files, and writes it to dst, which must be
// empty. A failure to read r counts as damage.
//
// A capsule that is valid already is left alone, whatever the recovery data
// says: nothing is written, and the error is nil. So keep dst only if the
// Result says Repaired. The Result is also returned with ErrUnusable,
// ErrTooDamaged, ErrOlder, and the *capsule.VerifyError for a rebuilt file that
// is not valid.
func Repair(ctx context.Context, dst capsule.Output, r io.ReaderAt, size int64, files []*io.SectionReader, opts RepairOptions) (*Result, error) {
	if n, _ := dst.ReadAt(make([]byte, 1), 0); n > 0 {
		return nil, errors.New("the output for a repaired capsule must be empty")
	}
	result := new(Result)
	var err error
	result.Report, err = verify(ctx, r, size, opts.Options)
	if result.valid() || result.Report != nil && result.Report.OnlyNonstandard {
		return result, err // it is intact
	}

	data, err := readData(ctx, files)
	if err != nil {
		return result, err
	}
	damage, err := par2.Repair(ctx, dst, io.NewSectionReader(r, 0, size), data, &pipeline.Meter{Report: opts.Progress})
	if damage == nil {
		return nil, err
	}
	result.describe(data, damage)
	if shortage, ok := errors.AsType[*par2.ShortageError](err); ok {
		return result, shortageError(ctx, damage, shortage.Needed)
	}
	if err != nil {
		return result, err
	}

	result.Report, err = verify(ctx, dst, result.Size, opts.Options)
	if err != nil {
		return result, err
	}
	loss, compared, err := compareEnvelopes(ctx, damage, io.NewSectionReader(dst, 0, result.Size))
	if err != nil {
		return nil, err
	}
	// With enough recovery slices, another capsule's data rebuilds that capsule from nothing.
	if !compared && seemsForeign(ctx, damage) {
		loss = fmt.Sprintf("it was made for %s, of which nothing is in the damaged file", text.Quote(damage.Set.Name))
	}
	switch {
	case loss != "" && !opts.AcceptOlder:
		return result, fmt.Errorf("%w: %s", ErrOlder, loss)
	case loss != "":
		result.Warnings = append(result.Warnings, fmt.Sprintf("%v: %s", ErrOlder, loss))
	case !compared && size > result.Size:
		result.Warnings = append(result.Warnings, fmt.Sprintf("the damaged file is %s longer than the repaired one, and its "+
			"envelope is lost; if it was signed or stamped after it was protected, that is lost too", text.Count(size-result.Size, "byte")))
	}
	result.Repaired = true
	return result, nil
}
