package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/cmd/capsule/internal/files/s3store"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/secretkey"
)

// IsS3 reports whether name is an address of the form s3://BUCKET/KEY.
func IsS3(name string) bool { return s3store.IsURL(name) }

// RequireLocal refuses an s3:// address where only a local path will do. The system would take it
// for a path that starts with the folder "s3:".
func RequireLocal(name string) error {
	if !IsS3(name) {
		return nil
	}
	return ui.WithHint(fmt.Errorf("%q is in S3, but a local path is needed here", name), "only capsules are read from and written to S3")
}

// CheckNoCredentials refuses a command line on which an s3:// address holds a secret. It must be
// called before anything can quote an argument.
func CheckNoCredentials(args []string) error {
	for _, arg := range args {
		if _, value, _ := strings.Cut(arg, "="); s3store.HoldsCredentials(arg) || s3store.HoldsCredentials(value) {
			return s3store.ErrCredentialsInURL
		}
	}
	return nil
}

// s3Access is what one run of the program knows of S3.
type s3Access struct {
	mu    sync.Mutex
	store *s3store.Store     // nil until an s3:// address is used
	read  []s3store.Location // the objects that no output may replace
}

// locate parses an address, and loads the AWS configuration if that has not been done yet.
func (a *s3Access) locate(ctx context.Context, name string) (*s3store.Store, s3store.Location, error) {
	loc, err := s3store.Parse(name)
	if err != nil {
		return nil, loc, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.store == nil {
		a.store, err = s3store.Connect(ctx)
	}
	return a.store, loc, err
}

func (a *s3Access) addInput(loc s3store.Location) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.read = append(a.read, loc)
}

func (a *s3Access) isInput(loc s3store.Location) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Contains(a.read, loc)
}

// openObject is OpenCapsule for an s3:// address.
func (in *Inputs) openObject(ctx context.Context, name string) (*Capsule, error) {
	store, loc, err := in.s3.locate(ctx, name)
	if err != nil {
		return nil, err
	}
	if loc.IsFolder() {
		return nil, fmt.Errorf("%q is a folder, not a capsule", name)
	}
	object, err := store.Open(ctx, loc)
	if err != nil {
		return nil, err
	}
	in.s3.addInput(loc)
	return capsuleInObject(name, object), nil
}

func capsuleInObject(name string, object *s3store.Object) *Capsule {
	return &Capsule{ReaderAt: object, Size: object.Size(), Name: name, close: func() { _ = object.Close() }}
}

// amendObject is OpenToAmend for an object that is changed in its own place. S3 has no locks, so
// of two signatures made at once the second fails, and can be made again.
func (in *Inputs) amendObject(c *Capsule) *Output {
	out := in.NewOutput(c.Name, true)
	out.replacesObject = c.ReaderAt.(*s3store.Object)
	return out
}

// checkObject is Check for an s3:// address.
func (o *Output) checkObject(ctx context.Context) error {
	store, loc, err := o.inputs.s3.locate(ctx, o.Name)
	switch {
	case err != nil:
		return err
	case loc.IsFolder():
		return ui.WithHint(fmt.Errorf("the output %q is a folder", o.Name), "name the object itself, such as %q", loc.Join("NAME.capsule"))
	case o.inputs.s3.isInput(loc):
		return o.refuse("is also an input")
	case !o.force:
		return o.explainExisting(store.CheckAbsent(ctx, loc))
	}

	object, err := store.Open(ctx, loc)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case errors.Is(err, fs.ErrPermission):
		// S3 does not tell such a user whether anything is there, so the upload must find out.
		o.unreadable = true
		return nil
	case err != nil:
		return err
	}
	old := capsuleInObject(o.Name, object)
	defer old.Close()
	key, err := secretkey.InFile(old, old.Size)
	if err == nil && key != "" && !old.hasEnvelope(ctx) {
		return o.refuseSecretKey(key)
	}
	return err
}

// explainExisting adds the next step to the error of an object that is in the way.
func (o *Output) explainExisting(err error) error {
	switch {
	case !errors.Is(err, fs.ErrExist):
		return err
	case o.unreadable:
		return o.refuse("exists and cannot be read, so it may hold a secret key and is not replaced")
	}
	return o.needsForce()
}

// An objectWriter uploads an object, which appears when it is committed.
type objectWriter struct {
	upload  *s3store.Upload
	console *ui.Console
	explain func(error) error // for a commit that fails
}

func (o *Output) createObject(ctx context.Context) (Writer, error) {
	store, loc, err := o.inputs.s3.locate(ctx, o.Name)
	if err != nil {
		return nil, err
	}
	condition := s3store.IfAbsent()
	if o.replacesObject != nil {
		condition = s3store.IfUnchanged(o.replacesObject)
	} else if o.force && !o.unreadable {
		condition = s3store.Always()
	}
	return &objectWriter{upload: store.Create(ctx, loc, condition), console: o.inputs.console, explain: o.explainExisting}, nil
}

func (w *objectWriter) Write(p []byte) (int, error) { return w.upload.Write(p) }

func (w *objectWriter) Commit() error { return w.explain(w.upload.Commit()) }

func (w *objectWriter) Abort() {
	if err := w.upload.Abort(); err != nil {
		w.console.Warn("warning: %v", err)
	}
}
