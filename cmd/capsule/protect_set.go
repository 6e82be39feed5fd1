package main

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/files"
)

// A target is one capsule that protect is to work on.
type target struct {
	name  string
	inSet bool
}

// key is the same for the usual spellings of one name.
func (t target) key() string {
	if files.IsS3(t.name) {
		return t.name
	}
	return filepath.Clean(t.name)
}

// findTargets returns the capsules that an argument of protect stands for: the one that it names,
// or every file of a set, indexes included. A set is verified as a whole first. If it is not valid,
// that is the error, and only --check still gets the capsules that were found.
func findTargets(ctx context.Context, e *env, opts protectOptions, reading capsule.Options, name string) ([]target, error) {
	index, err := e.inputs.FindSet(ctx, name)
	if err != nil {
		return nil, err
	}
	if index == nil {
		return []target{{name: name}}, nil
	}
	defer index.Close()
	if opts.output != "" {
		return nil, errors.New("--output is for one capsule, but a set has recovery data beside each of its files")
	}

	progress, done := e.console.Track()
	defer done()
	reading.Progress, reading.AllowAwaited = progress, true
	found, err := index.Verify(ctx, reading, capsule.Shard{})
	if err != nil && !opts.check || found == nil || found.Set == nil {
		return nil, err
	}
	folder := strings.TrimSuffix(index.IndexPath, set.IndexName)
	var targets []target
	for _, path := range slices.Sorted(slices.Values(found.Set.Capsules)) {
		targets = append(targets, target{name: folder + path, inSet: true})
	}
	return targets, err
}
