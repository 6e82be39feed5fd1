package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// TagRecipient is the key that age-plugin-tagtest holds.
const TagRecipient = "age1tag1qwe0kafsjrar4txm6heqnhpfuggzr0gvznz7fvygxrlq90u5mq2pysxtw6h"

// InstallAge puts the programs of BuildAge first in $PATH for one test.
func InstallAge(t *testing.T) {
	t.Helper()
	t.Setenv("PATH", BuildAge(t)+string(filepath.ListSeparator)+os.Getenv("PATH"))
}

// BuildAge returns a folder with age and its plugins "pq" and "tagtest", built
// from the version in go.mod, and with the plugin "invented" from testdata.
func BuildAge(t *testing.T) string {
	t.Helper()
	if testing.Short() {
		t.Skip("builds age and its plugins")
	}
	dir := t.TempDir()
	build := Command(t, "go", "build", "-ldflags=-s -w", "-o", dir,
		"filippo.io/age/cmd/age", "filippo.io/age/extra/age-plugin-pq",
		"filippo.io/age/tag/internal/age-plugin-tagtest", "./internal/testenv/testdata/age-plugin-invented")
	build.Dir, build.Env = Root, startingEnvironment
	Output(t, build)
	return dir
}
