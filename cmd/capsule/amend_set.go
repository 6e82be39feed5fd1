package main

import (
	"context"
	"errors"

	"example.com/capsule/capsule"
)

// A verifiedSet is a set whose index is about to be amended.
type verifiedSet struct {
	indexPath string
	report    *capsule.Report
}

// verifySetToAmend verifies all the members, since a signature on the index vouches for them. It
// returns nil if name is no set.
func (opts *amendOptions) verifySetToAmend(ctx context.Context, e *env, name string, reading capsule.Options) (*verifiedSet, error) {
	c, err := e.inputs.FindSet(ctx, name)
	if c == nil {
		return nil, err
	}
	defer c.Close()
	if opts.output != "" {
		return nil, errors.New("the index of a set is changed in its place, beside its members, so -o does not apply")
	}
	reading.AllowAwaited = true
	found, err := verifyCapsule(ctx, e, c, reading)
	if err != nil {
		return nil, err
	}
	return &verifiedSet{c.IndexPath, found}, nil
}

// reportWith returns the report on the set, with the signatures that its index has now that it is locked.
func (s *verifiedSet) reportWith(index *capsule.Report) (*capsule.Report, error) {
	if index.ClaimsHash != s.report.ClaimsHash {
		return nil, capsule.ErrChanged
	}
	current := *s.report
	current.Signers, current.Awaited = index.Signers, index.Awaited
	return &current, nil
}
