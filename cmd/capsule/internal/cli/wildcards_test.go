package cli

import (
	"errors"
	"io/fs"
	"slices"
	"testing"
	"testing/fstest"
)

func TestWildcardsInArguments(t *testing.T) {
	disk := fstest.MapFS{"a.capsule": {}, "b.capsule": {}, "-": {}}
	got, err := expandWildcards([]string{"*.capsule", "-", "?", "*.none", "s3://bucket/*", "[a].capsule"}, disk.ReadDir)
	want := []string{"a.capsule", "b.capsule", "-", `.\-`, "*.none", "s3://bucket/*", "[a].capsule"}
	if !slices.Equal(got, want) || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	denied := func(string) ([]fs.DirEntry, error) { return nil, fs.ErrPermission }
	if got, err := expandWildcards([]string{`logs\*`}, denied); !errors.Is(err, fs.ErrPermission) {
		t.Errorf("got %q, %v", got, err)
	}
}
