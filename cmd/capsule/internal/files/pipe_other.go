//go:build !linux

package files

import "os"

// readerGone cannot tell on this system, where the next write finds out.
func readerGone(*os.File) bool { return false }

func enlargePipe(*os.File) {}
