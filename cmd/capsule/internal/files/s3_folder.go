package files

import (
	"context"

	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/files/s3store"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// A prefixFolder is the place of a set in S3.
type prefixFolder struct {
	store   *s3store.Store
	prefix  s3store.Location
	console *ui.Console
}

func (in *Inputs) prefix(ctx context.Context, name string) (set.Folder, error) {
	store, loc, err := in.s3.locate(ctx, name)
	if err != nil {
		return nil, err
	}
	return prefixFolder{store, loc.AsFolder(), in.console}, nil
}

func (f prefixFolder) String() string { return f.prefix.String() }

func (f prefixFolder) Sub(name string) set.Folder {
	f.prefix = f.prefix.Join(name).AsFolder()
	return f
}

func (f prefixFolder) List(ctx context.Context) (entries []set.Entry, err error) {
	for entry, err := range f.store.List(ctx, f.prefix) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, set.Entry{Name: entry.Name, IsFolder: entry.IsFolder})
	}
	return entries, nil
}

func (f prefixFolder) Open(ctx context.Context, name string) (set.File, error) {
	object, err := f.store.Open(ctx, f.prefix.Join(name))
	if err != nil {
		return nil, err
	}
	return object, nil
}

func (f prefixFolder) Create(ctx context.Context, name string, replace bool) (set.NewFile, error) {
	condition := s3store.IfAbsent()
	if replace {
		condition = s3store.Always()
	}
	upload := f.store.Create(ctx, f.prefix.Join(name), condition)
	return newMember{&objectWriter{upload: upload, console: f.console, explain: func(err error) error { return err }}}, nil
}

type newMember struct{ Writer }

func (m newMember) Discard() { m.Abort() }

func (f prefixFolder) Remove(ctx context.Context, name string) error {
	return f.store.Remove(ctx, f.prefix.Join(name))
}
