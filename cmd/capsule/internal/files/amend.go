package files

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/filelock"
)

// OpenToAmend opens a capsule, and returns it with the output for its next state: outputName or, if
// that is empty, the capsule's own place. There a file is locked until it is closed, so that of
// two signatures made at once neither is lost.
func (in *Inputs) OpenToAmend(ctx context.Context, name, outputName string, force bool) (*Capsule, *Output, error) {
	if outputName == "" && isStream(name) {
		return nil, nil, notInPlace(name, errors.New("it is a stream"))
	}
	c, err := in.OpenCapsule(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	if outputName == "" && IsS3(name) {
		return c, in.amendObject(c), nil
	}
	if outputName == "" {
		c.Close()
		return in.lockInPlace(ctx, name)
	}
	out := in.NewOutput(outputName, force)
	out.Mode = c.DerivedMode()
	if err := out.Check(ctx); err != nil {
		c.Close()
		return nil, nil, err
	}
	return c, out, nil
}

func (in *Inputs) lockInPlace(ctx context.Context, name string) (*Capsule, *Output, error) {
	path, err := filepath.EvalSymlinks(name)
	if err != nil {
		return nil, nil, err
	}
	stopWaiting := in.console.NoteWait(name)
	locked, err := filelock.OpenToReplace(ctx, path)
	stopWaiting()
	if err != nil {
		return nil, nil, notInPlace(name, err)
	}
	c, err := capsuleInFile(name, locked.File, func() { _ = locked.Close() })
	if err != nil {
		return nil, nil, errors.Join(err, locked.Close())
	}
	out := in.NewOutput(name, true)
	out.Mode, out.path, out.replaces = c.DerivedMode(), path, locked
	return c, out, nil
}

// InPlace reports whether the output replaces the capsule that is being amended.
func (o *Output) InPlace() bool { return o.replaces != nil || o.replacesObject != nil }

func notInPlace(path string, err error) error {
	return ui.WithHint(fmt.Errorf("%q cannot be changed in place: %w", path, ui.Cause(err)), "write a copy with -o FILE")
}
