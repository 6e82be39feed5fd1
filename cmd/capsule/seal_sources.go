package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// sealSources turns the arguments and flags into sources, and catches the usual slips.
func sealSources(e *env, opts sealOptions, paths []string) ([]source, error) {
	for _, path := range paths {
		if strings.HasSuffix(path, ".pub") && len(opts.keys.Recipients) > 0 {
			e.console.Warn("warning: %q is sealed as evidence; to encrypt to it, give it a --recipient of its own", path)
		}
		if !strings.HasSuffix(path, ".capsule") || opts.output != "" || opts.keepGoing {
			continue
		}
		if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
			return nil, ui.WithHint(fmt.Errorf("%q: %w", path, ui.Cause(err)), "if that is to be the output, name it with -o")
		}
	}
	if opts.force && mayBeSplit(paths) {
		e.console.Warn("warning: %s", splitListAdvice)
	}
	sources, err := opts.sources.resolve(e, paths)
	if err == nil && opts.force {
		protectListedFolders(e.inputs, sources)
	}
	return sources, err
}

// protectListedFolders keeps --force from replacing an excluded file within a listed folder, as it
// is kept from that within a PATH.
func protectListedFolders(inputs *files.Inputs, sources []source) {
	for _, s := range sources {
		for _, path := range s.listed {
			if info, err := os.Lstat(path); err == nil && info.IsDir() {
				inputs.Protect(path, false)
			}
		}
	}
}

const splitListAdvice = "xargs and find -exec run a command several times for a long list, and --force would keep only " +
	"the last part of it; pipe the list to one seal with --files-from - instead"

// mayBeSplit reports whether there are so many paths that xargs may have had no room for more.
// The least room is that of BusyBox, 32 KiB.
func mayBeSplit(paths []string) bool {
	size := 0
	for _, path := range paths {
		size += len(path) + 1
	}
	return size > 24<<10
}

// explainSplitList adds to the advice about --force, which would lose evidence if this run has only
// a later part of a list.
func explainSplitList(err error, paths []string) error {
	if hinted, ok := errors.AsType[*ui.HintError](err); ok && errors.Is(err, files.ErrOutputExists) && len(paths) > 1 {
		return ui.WithHint(hinted.Err, "%s. Otherwise %s", splitListAdvice, hinted.Hint)
	}
	return err
}

// collectOptions builds the options of the walk from the flags.
func (opts *sealOptions) collectOptions(console *ui.Console) (evidence.Options, error) {
	hashes, err := parseHashes(opts.hashes...)
	return evidence.Options{
		Exclude: opts.sources.exclude, OneFileSystem: opts.sources.oneFileSystem, KeepGoing: opts.keepGoing, Hashes: hashes,
		OnWait: func(path string) {
			console.Warn("%q is a named pipe that no program has opened for writing; still waiting for one", path)
		},
	}, err
}

// collect walks the sources, leaves the output out, and warns of secrets among what it found.
func collect(ctx context.Context, e *env, opts evidence.Options, sources []source, out *files.Output) (*evidence.Collection, error) {
	c, err := evidence.Collect(ctx, opts, evidenceSources(sources)...)
	if err != nil {
		return nil, err
	}
	if err := out.LeaveOutOf(ctx, c); err != nil {
		return nil, err
	}
	warnOfSecrets(e, c, true)
	printRemarks(e.console, c.Warnings, c.Notes)
	return c, nil
}

// warnOfSecrets warns of the user's keys and passphrases among the items and, if asked, the documents.
func warnOfSecrets(e *env, c *evidence.Collection, inDocuments bool) {
	inputs := e.inputs.All()
	for _, in := range inputs {
		if !in.Secret {
			continue
		}
		for _, it := range c.Find(in.Info) {
			e.console.Warn("warning: the secret in %q is being sealed too, as %q; --exclude leaves it out", in.Path, it.Name)
		}
		if inDocuments && slices.ContainsFunc(inputs, func(other *files.Input) bool { return other.Document && os.SameFile(other.Info, in.Info) }) {
			e.console.Warn("warning: the secret in %q is being sealed too, as a document or a skill", in.Path)
		}
	}
}

// A holeCount adds up the holes of sparse files.
type holeCount struct {
	total, most int64
	sparsest    string // the name of the file that has most
}

func (h *holeCount) add(items []*evidence.Item) {
	for _, it := range items {
		name, piece := it.Name, it.Piece()
		if !it.Stored() || piece != nil && piece.Offset > 0 { // each piece states the holes of the whole file
			continue
		}
		if piece != nil {
			name = piece.Of
		}
		h.total += it.Holes()
		if it.Holes() > h.most {
			h.most, h.sparsest = it.Holes(), name
		}
	}
}

// note says if --compress would save much room.
func (h *holeCount) note(console *ui.Console) {
	const worthAHint = 16 << 20
	if h.total >= worthAHint {
		console.Note("hint: sparse files such as %q have %s of holes, which are stored as zeros; with --compress they take almost no room", h.sparsest, ui.Size(h.total))
	}
}

// warnOfEmptyStreams warns of each pipe that gave no data. A pipe does not say whether the command
// that feeds it failed, so this is the only sign of that.
func warnOfEmptyStreams(console *ui.Console, sources []source, items []*evidence.Item) {
	isStream := func(s source) bool {
		info, err := os.Stat(s.path)
		return s.path == files.Stdio || err == nil && info.Mode()&os.ModeNamedPipe != 0
	}
	for _, s := range sources {
		if !isStream(s) {
			continue
		}
		name := s.Name()
		if name == evidence.Root { // its path is kept
			name = path.Join(name, filepath.ToSlash(s.path))
		}
		if slices.ContainsFunc(items, func(it *evidence.Item) bool { return it.Name == name && it.Stored() && it.Size == 0 }) {
			console.Warn("warning: %q is empty, as it would be if the command that feeds it had failed", name)
		}
	}
}
