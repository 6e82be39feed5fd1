package restore

import (
	"os"

	"golang.org/x/sys/unix"
)

const canMakePipes = true

func makePipe(dir *os.File, base string) error { return unix.Mkfifoat(int(dir.Fd()), base, 0o600) }
