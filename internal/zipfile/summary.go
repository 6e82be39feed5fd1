package zipfile

import (
	"context"
	"io"
	"iter"
	"slices"

	"example.com/capsule/internal/problem"
)

// A DirectorySummary describes an archive's directory in constant memory.
// Making it checks the directory against the limits, and little else, so
// nothing in it can be trusted before Open has accepted the archive.
type DirectorySummary struct {
	DirectorySize int64
	Files         int
	Found         map[string]Entry // those asked for, if they lie inside the file

	r   io.ReaderAt
	dir directory
}

// Summarize reads the directory of the ZIP in r, and looks for the named entries.
func Summarize(ctx context.Context, r io.ReaderAt, size int64, names ...string) (*DirectorySummary, error) {
	dir, err := readEnd(r, size)
	if err != nil {
		return nil, err
	}
	s := &DirectorySummary{DirectorySize: int64(dir.size), Found: map[string]Entry{}, r: r, dir: dir}
	for c, err := range dir.records(ctx, r) {
		switch {
		case err != nil:
			return nil, err
		case len(c.name) > MaxName+len("/"), len(c.name) > MaxName && !c.folder():
			return nil, CheckName(string(c.name))
		case c.folder():
			continue
		}
		s.Files++
		if slices.ContainsFunc(names, func(name string) bool { return name == string(c.name) }) {
			if err := s.locate(c); err != nil {
				return nil, err
			}
		}
	}
	return s, nil
}

func (s *DirectorySummary) locate(c central) error {
	rec, err := parseCentral(c, s.dir.start)
	if err != nil {
		return err
	}
	if _, seen := s.Found[rec.Name]; seen {
		return errDuplicate(rec.Name)
	}
	var head [localSize]byte // the directory that follows is longer than this
	if err := readAt(s.r, head[:], rec.Header); err != nil {
		return err
	}
	rec.Data = rec.Header + localSize + int64(le.Uint16(head[26:])) + int64(le.Uint16(head[28:]))
	if rec.Data+rec.Size <= int64(s.dir.start) {
		s.Found[rec.Name] = rec.Entry
	}
	return nil
}

func errDuplicate(name string) error {
	return problem.New(problem.DuplicateEntry, "the archive has two entries of this name").At(name)
}

// Names reads the names of the files once more.
func (s *DirectorySummary) Names(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for c, err := range s.dir.records(ctx, s.r) {
			if !c.folder() && !yield(string(c.name), err) {
				return
			}
		}
	}
}
