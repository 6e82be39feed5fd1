package files

import (
	"errors"
	"fmt"
	"io/fs"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/filelock"
)

// A fileWriter writes a local file beside its target, and renames it when it is committed.
type fileWriter struct {
	*atomicfile.File
	offset   int64
	replaces *filelock.File // the capsule that is being amended in place, or nil
}

func (o *Output) createFile() (Writer, error) {
	f, err := atomicfile.Create(o.path, o.Mode, o.force)
	if o.InPlace() && errors.Is(err, fs.ErrPermission) {
		return nil, notInPlace(o.path, fmt.Errorf("its folder takes no new file: %w", ui.Cause(err)))
	} else if err != nil {
		return nil, err
	}
	if o.InPlace() {
		f.Inherit(o.replaces.File)
	}
	return &fileWriter{File: f, replaces: o.replaces}, nil
}

func (w *fileWriter) Write(p []byte) (int, error) {
	n, err := w.WriteAt(p, w.offset)
	w.offset += int64(n)
	return n, err
}

func (w *fileWriter) Commit() error {
	if w.replaces != nil {
		return w.replaces.Replace(w.File.Commit)
	}
	return w.File.Commit()
}

func (w *fileWriter) Abort() { w.Discard() }
