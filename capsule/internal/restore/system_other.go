//go:build !linux

package restore

import (
	"errors"
	"os"
)

// Without mkfifoat a pipe could only be made by a path, which might lead through a link.
const canMakePipes = false

func (*folder) makePipe(string) error { return errors.ErrUnsupported }

func openBeneath(int, string) (fd int, ok bool) { return 0, false }

func passesOnACL(*os.File) bool { return false }

func dropInheritedACL(*os.File) error { return nil }
