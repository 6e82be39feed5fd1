package restore

import "golang.org/x/sys/unix"

func (n node) setAttribute(name, value string) error {
	return uninterrupted(func() error { return unix.Fsetxattr(int(n.file.Fd()), name, []byte(value), 0) })
}
