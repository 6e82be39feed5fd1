package testenv

import (
	"archive/zip"
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

// The commit of release 0.2.0.
const release020Commit = "0c0b415"

// These are read before any test changes them.
var (
	startingEnvironment = os.Environ()
	userCache, _        = os.UserCacheDir()
)

var buildingRelease sync.Mutex

// Release020 returns the path of the program of release 0.2.0. It builds it from
// the repository's history the first time, and keeps it in the user's cache.
func Release020(t testing.TB) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("older releases are built only on Unix")
	}
	buildingRelease.Lock()
	defer buildingRelease.Unlock()
	program := filepath.Join(userCache, "capsule-tests", release020Commit, "capsule")
	if _, err := os.Stat(program); err == nil {
		return program
	}
	git := Command(t, "git", "-c", "safe.directory="+Root, "-C", Root, "archive", "--format=zip", release020Commit)
	archive, err := git.Output()
	if err != nil || userCache == "" {
		Absent(t, "the repository's history and a cache folder, to build release 0.2.0")
	}
	source := t.TempDir()
	Do(os.CopyFS(source, Must(zip.NewReader(bytes.NewReader(archive), int64(len(archive))))))

	// Tests of several packages may build it at once, so it is put in place by a rename.
	Do(os.MkdirAll(filepath.Dir(program), 0o755))
	staging := Must(os.MkdirTemp(filepath.Dir(program), ""))
	defer func() { Do(os.RemoveAll(staging)) }()
	build := Command(t, "go", "build", "-o", staging, "./cmd/capsule")
	build.Dir = source
	build.Env = append([]string{}, startingEnvironment...)
	build.Env = append(build.Env, "GOOS=", "GOARCH=", "CGO_ENABLED=0")
	Output(t, build)
	Do(os.Rename(filepath.Join(staging, "capsule"), program))
	return program
}
