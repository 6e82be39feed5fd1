//go:build unix

package restore

import "golang.org/x/sys/unix"

// rename puts a file in the place of another. Both are paths of any number of elements.
func (f *folder) rename(existing, name string) error {
	from, to := Cursor{top: f}, Cursor{top: f}
	defer from.Release()
	defer to.Release()
	return from.at(existing, func(source *folder, sourceBase string) error {
		return to.at(name, func(dir *folder, base string) error {
			return uninterrupted(func() error { return unix.Renameat(source.fd, sourceBase, dir.fd, base) })
		})
	})
}
