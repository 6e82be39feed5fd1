package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/secretkey"
)

// ErrOutputExists is the error of Check if nothing but --force is missing.
var ErrOutputExists = errors.New("already exists")

// Check refuses an output that would destroy an input or a secret key, under whatever name and
// even with --force. Call it once all the inputs are known.
func (o *Output) Check(ctx context.Context) error {
	if IsS3(o.Name) {
		return o.checkObject(ctx)
	}
	if o.IsStream() {
		return o.checkStream()
	}
	if old, err := os.Stat(o.path); err == nil {
		if input := o.inputs.find(old); input != nil {
			return o.refuse("is the same file as the input %q", input.Path)
		}
	}
	err := atomicfile.Check(o.path, o.force)
	needsForce := errors.Is(err, fs.ErrExist)
	if err != nil && !needsForce {
		return err
	}
	key, err := secretKeyIn(o.path)
	switch {
	case !needsForce && err != nil && !errors.Is(err, fs.ErrNotExist):
		return o.refuse("cannot be read, so it may hold a secret key and is not replaced: %w", ui.Cause(err))
	case key != "" && !IsCapsule(ctx, o.path):
		return o.refuseSecretKey(key)
	case needsForce:
		return o.needsForce()
	}
	return nil
}

func (o *Output) refuseSecretKey(key secretkey.Kind) error {
	return o.refuse("holds a secret key or looks like one, so it is never replaced (found %s)", key)
}

func (o *Output) needsForce() error {
	return ui.WithHint(fmt.Errorf("%q %w", o.Name, ErrOutputExists), "replace it with --force, or %s", o.Elsewhere)
}

// refuse returns an error that says what is wrong with the output.
func (o *Output) refuse(format string, args ...any) error {
	return ui.WithHint(fmt.Errorf("the output %q %w", o.Name, fmt.Errorf(format, args...)), "%s", o.Elsewhere)
}

// secretKeyIn returns the kind of secret key that a file holds, or "". That includes kinds which
// this program cannot use, since they are as bad to lose.
func secretKeyIn(path string) (secretkey.Kind, error) {
	file, err := openSeekable(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return secretkey.InFile(file, file.Size)
}

// LeaveOutOf deals with an existing output that lies among the evidence. An earlier capsule is left
// out of the collection. Anything else would be lost, so it is refused.
func (o *Output) LeaveOutOf(ctx context.Context, c *evidence.Collection) error {
	if o.IsStream() {
		return o.leaveStreamOutOf(c)
	}
	old, err := os.Stat(o.path)
	if err != nil {
		return nil // there is none
	}
	found, source := c.Find(old), o.inputs.folderAbove(o.path)
	switch {
	case len(found) == 0 && source == "", old.Size() == 0, IsCapsule(ctx, o.path):
		// Replacing it loses no evidence.
	case len(found) > 0:
		return o.refuse("is the same file as the evidence %q", found[0].Name)
	default: // it is excluded, so not even the capsule would hold it
		return o.refuse("is a file of the evidence in %q", source)
	}
	for _, it := range found {
		// A hard link of another name is not replaced, so it is sealed as usual.
		if strings.EqualFold(path.Base(it.Name), filepath.Base(o.path)) {
			o.leaveOut(it)
		}
	}
	return nil
}

func (o *Output) leaveOut(it *evidence.Item) {
	it.Status, it.Detail = evidence.Excluded, "the output"
	o.inputs.console.Warn("%q is the output, so it is left out", it.Name)
}

// folderAbove returns the input that is a folder above path, or "".
func (in *Inputs) folderAbove(path string) string {
	dir, _ := filepath.Split(path)
	var below fs.FileInfo
	for dir += "."; ; dir += "/.." { // as the system resolves it, through any link
		info, err := os.Stat(dir)
		if err != nil || below != nil && os.SameFile(info, below) {
			return ""
		}
		if input := in.find(info); input != nil {
			return input.Path
		}
		below = info
	}
}
