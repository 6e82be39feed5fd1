package files

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
)

// OpenDamaged is OpenCapsuleOrSet for a salvage. An index may be too damaged to
// tell that it is one, so it also stands for its set if members lie beside it.
func (in *Inputs) OpenDamaged(ctx context.Context, name string) (*Capsule, error) {
	if parent, base := splitName(name); base == set.IndexName {
		if !IsS3(parent) {
			parent += "."
		}
		folder, err := in.Folder(ctx, parent)
		if err == nil && hasVolumesOrShards(ctx, folder) {
			return &Capsule{Name: name, Set: folder, close: func() {}}, nil
		}
	}
	return in.OpenCapsuleOrSet(ctx, name)
}

func hasVolumesOrShards(ctx context.Context, folder set.Folder) bool {
	entries, _ := folder.List(ctx) // what cannot be listed is not known to be a set
	return slices.ContainsFunc(entries, func(e set.Entry) bool {
		number, isCapsule := strings.CutSuffix(e.Name, ".capsule")
		return isCapsule && len(number) >= len("0001") && strings.Trim(number, "0123456789") == "" || e.IsFolder && strings.HasPrefix(e.Name, "shard-")
	})
}

// Salvage salvages the capsule or the set. On a disk, a read that fails is
// damage. In S3 it means only that the store is out of reach, so it ends the work.
func (c *Capsule) Salvage(ctx context.Context, dir string, opts capsule.SalvageOptions) (result *capsule.Salvaged, err error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var file io.ReaderAt = c
	folder := c.Set
	if IsS3(c.Name) {
		file, folder = failingReader{file, fail}, failingFolder{folder, fail}
	}
	if c.Set != nil {
		result, err = set.Salvage(ctx, folder, dir, opts)
	} else {
		result, err = capsule.Salvage(ctx, file, c.Size, dir, opts)
	}
	if err != nil && ctx.Err() != nil {
		if failure, ok := errors.AsType[storeFailure](context.Cause(ctx)); ok {
			return nil, failure.error
		}
	}
	return result, c.explainNoSet(err)
}

type storeFailure struct{ error }

// A failingReader ends the work at the first failure to read.
type failingReader struct {
	r    io.ReaderAt
	fail context.CancelCauseFunc
}

func (f failingReader) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.r.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		f.fail(storeFailure{err})
	}
	return n, err
}

// A failingFolder is to the members of a set what a failingReader is to a capsule.
type failingFolder struct {
	set.Folder
	fail context.CancelCauseFunc
}

func (f failingFolder) Sub(name string) set.Folder { return failingFolder{f.Folder.Sub(name), f.fail} }

func (f failingFolder) Open(ctx context.Context, name string) (set.File, error) {
	file, err := f.Folder.Open(ctx, name)
	if err == nil {
		return failingFile{file, failingReader{file, f.fail}}, nil
	}
	if !errors.Is(err, fs.ErrNotExist) {
		f.fail(storeFailure{err})
	}
	return nil, err
}

type failingFile struct {
	set.File
	reader failingReader
}

func (f failingFile) ReadAt(p []byte, offset int64) (int, error) { return f.reader.ReadAt(p, offset) }
