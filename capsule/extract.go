package capsule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/find"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/seal/policy"
)

var (
	// ErrUntrusted means that a valid capsule does not meet the policy.
	ErrUntrusted = errors.New("the capsule's signers do not meet the policy")
	// ErrCollision means that two items need the same name on this file system.
	ErrCollision = restore.ErrCollision
)

// ExtractOptions adjust Extract.
type ExtractOptions struct {
	Options
	// Paths choose files and folders by their exact names. With none, all are
	// extracted. The whole capsule is verified either way.
	Paths []string
	// PathsAsShown takes Paths as Reader.FindShown does.
	PathsAsShown bool
	// Patterns takes a path that names no item as a pattern, as Reader.Select does.
	Patterns bool
	// Policy, unless nil, must be met before anything is written.
	Policy *policy.Policy
	// SameOwner restores the numeric owners and groups, which usually needs root,
	// and access control lists. Without its list, an item gets a mode that gives
	// nobody more than the list did.
	SameOwner bool
	// Rename gives another name to each item whose own Windows, macOS or Linux
	// cannot hold, or which differs from an earlier one only in case or accents.
	// It does the same on every system, and Extracted.Renamed lists the changes.
	Rename bool
}

// A Renaming is an item that was extracted under another name. What a renamed
// folder holds moves with it, and is not listed for that.
type Renaming struct {
	Name string // in the capsule
	As   string // within the destination, with slashes
}

// A Shortfall is a way in which an item did not come back as it was on the
// source: it was left out of the capsule, is a device, lost its setuid bit or an
// extended attribute, or has a time that this file system cannot hold.
type Shortfall struct {
	Name, Reason string
}

// Extracted describes an extraction.
type Extracted struct {
	Report     *Report
	Items      evidence.Tally // of what was chosen
	Shortfalls []Shortfall
	Renamed    []Renaming
}

// Extract verifies the capsule at L3 and writes its tree into dir, which must
// be new or empty. Content is hashed as it is staged inside dir, and put in
// place only if the whole capsule is Valid: after any error, dir is as it was.
// It never writes outside dir or through a link, creates no device, and sets no
// setuid bit or capability, whatever the capsule says. Of the extended
// attributes, it restores those whose names begin with "user.", which on
// Windows become alternate data streams, and a few of that system's or of macOS's own.
//
// If the capsule is not Valid, the error is a *VerifyError. With that and with
// ErrUntrusted, the result holds the Report.
func Extract(ctx context.Context, r io.ReaderAt, size int64, dir string, opts ExtractOptions) (result *Extracted, err error) {
	if err := restore.CheckDestination(dir); err != nil {
		return nil, err
	}
	opts.Level = L3
	if opts.Workers <= 0 {
		opts.Workers = pipeline.Workers()
	}
	opts.Workers = restore.Workers(opts.Workers)
	v := newVerifier(opts.Options)
	if err := v.verifyStructure(ctx, r, size); err != nil {
		return nil, err
	}
	if !v.report.noProblems() || opts.Policy != nil && !opts.Policy.Check(v.outer.envelope.Signatures).Satisfied {
		// Nothing will be written, but the report should be whole.
		report, err := v.verifyFiles(ctx, nil)
		if report == nil {
			return nil, err
		}
		return &Extracted{Report: report}, cmp.Or(err, ErrUntrusted)
	}

	choice := find.NewChoice(opts.Paths, opts.PathsAsShown, opts.Patterns)
	items := choice.From(v.content.items)
	if err := choice.Unmatched(); err != nil {
		return nil, err
	}
	stage, err := restore.Begin(ctx, dir, items, restore.Options{SameOwner: opts.SameOwner, Rename: opts.Rename})
	if err != nil {
		return nil, err
	}
	defer func() {
		if discardErr := stage.Discard(); discardErr != nil {
			// The leftovers are now what matters most, so they alone are wrapped.
			result, err = nil, fmt.Errorf("%s; %w", err.Error(), discardErr)
		}
	}()
	result = &Extracted{Items: evidence.Count(items)}
	result.Report, err = v.verifyFiles(ctx, stage.Take)
	if result.Report == nil {
		return nil, err
	} else if err != nil {
		return &Extracted{Report: result.Report}, err
	}
	shortfalls, err := stage.Commit(ctx)
	if err != nil {
		return nil, err
	}
	for _, s := range shortfalls {
		result.Shortfalls = append(result.Shortfalls, Shortfall(s))
	}
	for _, r := range stage.Renamed() {
		result.Renamed = append(result.Renamed, Renaming(r))
	}
	return result, nil
}
