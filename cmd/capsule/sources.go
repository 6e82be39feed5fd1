package main

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/names"
)

// sourceFlags say which items are taken from the disk, and under what names. seal and diff share
// them, so that both come to the same names.
type sourceFlags struct {
	name, filesFrom          string
	as, exclude              []string
	keepPaths, oneFileSystem bool
}

func (f *sourceFlags) flags() []cli.Flag {
	return []cli.Flag{
		{Name: "exclude", Value: "GLOB", List: &f.exclude, Usage: "leave out what matches"},
		{Name: "one-file-system", Bool: &f.oneFileSystem, Usage: "leave out what is mounted within a PATH"},
		{Name: "files-from", Value: "FILE", String: &f.filesFrom, Usage: "also take the paths in FILE, by line or separated by NUL; - is standard input"},
		{Name: "keep-paths", Bool: &f.keepPaths, Usage: "keep each PATH whole in the capsule, not only its last element"},
		{Name: "as", Value: "NAME=PATH", List: &f.as, Usage: "also take PATH, under the name NAME"},
		{Name: "name", Value: "NAME", String: &f.name, Usage: "the name for standard input, or for the only PATH"},
	}
}

// namesAny reports whether the flags or the arguments name a source.
func (f *sourceFlags) namesAny(paths []string) bool {
	return len(paths) > 0 || len(f.as) > 0 || f.filesFrom != ""
}

// A source is one thing that the user named.
type source struct {
	evidence.Source
	path   string   // as it was given; "-" for standard input, and empty for a list
	name   string   // what it is called in the capsule, if the user chose that
	listed []string // the paths of a list
}

// resolve turns the PATH arguments and the flags into sources, and records them as inputs.
func (f *sourceFlags) resolve(e *env, paths []string) ([]source, error) {
	if err := f.checkName(paths); err != nil {
		return nil, err
	}
	var sources []source
	hasStdin := slices.Contains(paths, files.Stdio)
	for _, p := range paths {
		s := source{path: p}
		if p == files.Stdio || !hasStdin {
			s.name = f.name
		}
		sources = append(sources, s)
	}
	for _, arg := range f.as {
		name, p, _ := strings.Cut(arg, "=")
		if name == "" || p == "" {
			return nil, fmt.Errorf("--as takes NAME=PATH, such as web1=/mnt/a/var/log, not %q", arg)
		}
		sources = append(sources, source{path: p, name: name})
	}
	for i := range sources {
		if err := f.open(e, &sources[i]); err != nil {
			return nil, err
		}
	}
	if f.filesFrom == "" {
		return sources, nil
	}
	listed, err := e.inputs.ReadPathList(f.filesFrom)
	switch {
	case err != nil:
		return nil, fmt.Errorf("--files-from: %w", err)
	case len(listed) == 0:
		return nil, fmt.Errorf("--files-from: %q lists no path, as it would if the command that made it had failed", f.filesFrom)
	}
	return append(sources, source{Source: evidence.List(listed...), listed: listed}), nil
}

func (f *sourceFlags) checkName(paths []string) error {
	hasStdin := slices.Contains(paths, files.Stdio)
	switch {
	case hasStdin && f.name == "":
		return ui.WithHint(errors.New("standard input has no name"), "give it one with --name NAME")
	case hasStdin || f.name == "":
		return nil
	case len(paths) > 1:
		return ui.WithHint(errors.New("--name is for standard input or a single PATH, but there are several"), "name each with --as NAME=PATH")
	case len(paths) == 0:
		return errors.New("--name is for standard input or a single PATH, but there is none")
	case f.keepPaths:
		return errors.New("--name and --keep-paths would each give the PATH another name; choose one")
	}
	return nil
}

// open fills in s.Source. A path that cannot be read is left for the walk to report.
func (f *sourceFlags) open(e *env, s *source) error {
	if err := files.RequireLocal(s.path); err != nil {
		return err
	}
	switch {
	case s.path == files.Stdio:
		stdin, err := e.inputs.Stdin()
		s.Source = evidence.Reader(s.name, stdin)
		return err
	case s.name != "":
		s.Source = evidence.Path(s.path).As(s.name)
	case f.keepPaths:
		s.Source = evidence.KeepPaths(s.path)
	default:
		s.Source = evidence.Path(s.path)
	}
	if info, err := os.Stat(s.path); err == nil {
		_, err = e.inputs.Add(s.path, info)
		return err
	}
	return nil
}

// shortName returns the last element of what the source is called.
func (s source) shortName() string {
	name := s.Name()
	if s.name == "" && s.path != "" {
		name = evidence.Path(s.path).Name()
	}
	if name != evidence.Root && runtime.GOOS == "windows" { // where "log:stream.capsule" would be a stream of the evidence
		return names.Portable(path.Base(name))
	}
	if name != evidence.Root {
		return path.Base(name)
	}
	if s.path == "" {
		return "files"
	}
	if absolute, err := filepath.Abs(s.path); err == nil && filepath.Dir(absolute) != absolute {
		return filepath.Base(absolute)
	}
	return "root"
}

func evidenceSources(sources []source) []evidence.Source {
	all := make([]evidence.Source, len(sources))
	for i, s := range sources {
		all[i] = s.Source
	}
	return all
}

// explainSameName says how to keep two sources apart, if that is what err is about.
func explainSameName(err error) error {
	if errors.Is(err, evidence.ErrSameName) {
		return ui.WithHint(err, "keep their whole paths with --keep-paths, or name each with --as NAME=PATH")
	}
	return err
}

// printRemarks prints what a walk has to say.
func printRemarks(console *ui.Console, warnings, notes []string) {
	for _, warning := range warnings {
		console.Warn("warning: %s", warning)
	}
	for _, note := range notes {
		console.Note("%s", note)
	}
}
