package testenv

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// NeedSockets must come before a test opens any socket, even on loopback, or
// makes the product open one. Nothing that runs under Wine may use the network.
func NeedSockets(t testing.TB) {
	t.Helper()
	SkipUnderWine(t, "this test opens a socket, and Wine is kept off the network")
}

// SkipUnderWine skips a test that real Windows could run, also in CI.
func SkipUnderWine(t testing.TB, reason string) {
	t.Helper()
	if UnderWine() {
		t.Skip("not under Wine: " + reason)
	}
}

// SkipOnWindows skips a test that is about something Windows does not have.
func SkipOnWindows(t testing.TB, reason string) {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("not on Windows: " + reason)
	}
}

// NeedSymlinks skips a test unless symbolic links can be made. On Windows that
// takes a privilege, and Wine reports success without making one.
func NeedSymlinks(t testing.TB) {
	t.Helper()
	link := filepath.Join(t.TempDir(), "link")
	_ = os.Symlink("target", link) // reading it tells
	if _, err := os.Readlink(link); err != nil {
		SkipOnWindows(t, "no symbolic link can be made")
		t.Fatal(err)
	}
}
