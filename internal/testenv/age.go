package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// The environment is read before any test changes it.
var goEnvironment = os.Environ()

// TagRecipient is the key that age-plugin-tagtest holds.
const TagRecipient = "age1tag1qwe0kafsjrar4txm6heqnhpfuggzr0gvznz7fvygxrlq90u5mq2pysxtw6h"

// InstallAge puts these first in $PATH for one test: age and its plugins "pq" and
// "tagtest", built from the version in go.mod, and the plugin "invented" from testdata.
func InstallAge(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("builds age and its plugins")
	}
	dir := t.TempDir()
	build := Command(t, "go", "build", "-ldflags=-s -w", "-o", dir,
		"filippo.io/age/cmd/age", "filippo.io/age/extra/age-plugin-pq",
		"filippo.io/age/tag/internal/age-plugin-tagtest", "./internal/testenv/testdata/age-plugin-invented")
	build.Dir, build.Env = Root, goEnvironment
	Output(t, build)
	t.Setenv("PATH", dir+string(filepath.ListSeparator)+os.Getenv("PATH"))
}
