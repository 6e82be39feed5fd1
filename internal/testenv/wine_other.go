//go:build !windows

package testenv

// UnderWine reports whether this is the Windows build, run by Wine.
func UnderWine() bool { return false }
