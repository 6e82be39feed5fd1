//go:build !unix

package restore

func (f *folder) rename(existing, name string) error { return f.root.Rename(existing, name) }
