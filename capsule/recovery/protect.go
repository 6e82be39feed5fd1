package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
)

const defaultRedundancy = 5

// ProtectOptions adjust Protect.
type ProtectOptions struct {
	// Options are for verifying the capsule. That is always at L2, and a capsule
	// that awaits signatures is accepted.
	capsule.Options
	// Redundancy is the percentage of the slices that can be replaced, up to
	// 100. The default is 5. A small capsule gets more, if it needs that to
	// survive the loss of one sector of 4 KiB.
	Redundancy float64
}

// A Protection describes the recovery data that Protect wrote.
type Protection struct {
	Report *capsule.Report // of the capsule
	Layout
	Size int64 // of the recovery data
}

// Protect verifies the capsule of the given size in r, and writes recovery data
// for it to dst, which must be empty and is written in no fixed order. name is
// the capsule's file name, without a folder; other PAR 2.0 programs look for it.
//
// If the capsule is not valid, the error is a *capsule.VerifyError. After any
// error, dst holds nothing of use.
func Protect(ctx context.Context, dst io.WriterAt, r io.ReaderAt, size int64, name string, opts ProtectOptions) (*Protection, error) {
	percent := cmp.Or(opts.Redundancy, defaultRedundancy)
	inRange := percent > 0 && percent <= 100 // which NaN is not
	if !inRange {
		return nil, fmt.Errorf("the redundancy must be above 0 and at most 100 percent, not %v", percent)
	}
	if name == "" {
		return nil, errors.New("recovery data needs the capsule's file name")
	}
	report, err := verify(ctx, r, size, opts.Options)
	if err != nil {
		return nil, err
	}

	plan := par2.NewPlan(name, size, percent)
	meter := &pipeline.Meter{Report: opts.Progress}
	meter.Begin("protecting", size)
	written, err := par2.Create(ctx, dst, r, plan, meter)
	if errors.Is(err, par2.ErrChanged) {
		return nil, capsule.ErrChanged
	}
	if err != nil {
		return nil, err
	}
	layout := Layout{Slices: plan.Slices(), SliceSize: plan.SliceSize, RecoverySlices: plan.RecoverySlices}
	return &Protection{Report: report, Layout: layout, Size: written}, nil
}
