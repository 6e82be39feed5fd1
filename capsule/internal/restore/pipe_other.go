//go:build !linux

package restore

import (
	"errors"
	"os"
)

// Without mkfifoat a pipe could only be made by path, outside the os.Root.
const canMakePipes = false

func makePipe(*os.File, string) error { return errors.ErrUnsupported }
