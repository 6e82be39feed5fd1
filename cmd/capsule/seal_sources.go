package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// sealSources turns the PATH arguments into sources, and records them as inputs.
func sealSources(e *env, opts sealOptions, paths []string) ([]evidence.Source, error) {
	hasStdin := slices.Contains(paths, files.Stdio)
	switch {
	case hasStdin && opts.name == "":
		return nil, ui.WithHint(errors.New("standard input has no name"), "give it one with --name NAME")
	case !hasStdin && opts.name != "" && len(paths) > 1:
		return nil, errors.New("--name is for standard input or a single PATH, but there are several")
	case opts.name != "" && len(paths) == 0:
		return nil, errors.New("--name is for standard input or a single PATH, but there is none")
	}
	var sources []evidence.Source
	for _, path := range paths {
		if path == files.Stdio {
			stdin, err := e.inputs.Stdin()
			if err != nil {
				return nil, err
			}
			sources = append(sources, evidence.Reader(opts.name, stdin))
			continue
		}
		if err := addSourcePath(e, opts, path); err != nil {
			return nil, err
		}
		source := evidence.Path(path)
		if !hasStdin && opts.name != "" {
			source = source.As(opts.name)
		}
		sources = append(sources, source)
	}
	return sources, nil
}

// addSourcePath records a PATH as an input, and catches the usual slips. The walk reports a PATH
// that cannot be read.
func addSourcePath(e *env, opts sealOptions, path string) error {
	if strings.HasSuffix(path, ".pub") && len(opts.keys.Recipients) > 0 {
		e.console.Warn("warning: %q is sealed as evidence; to encrypt to it, give it a --recipient of its own", path)
	}
	info, err := os.Stat(path)
	switch {
	case err == nil:
		_, err = e.inputs.Add(path, info)
		return err
	case strings.HasSuffix(path, ".capsule") && errors.Is(err, os.ErrNotExist) && opts.output == "" && !opts.keepGoing:
		return ui.WithHint(fmt.Errorf("%q: %w", path, ui.Cause(err)), "if that is to be the output, name it with -o")
	}
	return nil
}

// collect walks the sources, leaves the output out, and warns of secrets among what it found.
func collect(ctx context.Context, e *env, opts sealOptions, sources []evidence.Source, out *files.Output) (*evidence.Collection, error) {
	c, err := evidence.Collect(ctx, evidence.Options{Exclude: opts.exclude, KeepGoing: opts.keepGoing}, sources...)
	if err != nil {
		return nil, err
	}
	if err := out.LeaveOutOf(ctx, c); err != nil {
		return nil, err
	}
	inputs := e.inputs.All()
	for _, in := range inputs {
		if !in.Secret {
			continue
		}
		for _, it := range c.Find(in.Info) {
			e.console.Warn("warning: the secret in %q is being sealed too, as %q; --exclude leaves it out", in.Path, it.Name)
		}
		if slices.ContainsFunc(inputs, func(other *files.Input) bool { return other.Document && os.SameFile(other.Info, in.Info) }) {
			e.console.Warn("warning: the secret in %q is being sealed too, as a document or a skill", in.Path)
		}
	}
	for _, warning := range c.Warnings {
		e.console.Warn("warning: %s", warning)
	}
	return c, nil
}

// warnOfEmptyStreams is all that can be done about a command that failed at the other end of a pipe.
func warnOfEmptyStreams(console *ui.Console, paths []string, sources []evidence.Source, items []*evidence.Item) {
	for i, p := range paths {
		if info, err := os.Stat(p); p != files.Stdio && (err != nil || info.Mode()&os.ModeNamedPipe == 0) {
			continue
		}
		if name := sources[i].Name(); slices.ContainsFunc(items, func(it *evidence.Item) bool { return it.Name == name && it.Stored() && it.Size == 0 }) {
			console.Warn("warning: %q is empty, as it would be if the command that feeds it had failed", name)
		}
	}
}
