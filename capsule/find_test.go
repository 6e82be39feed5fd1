package capsule_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func TestSelectTakesNamesBeforePatterns(t *testing.T) {
	files := fstest.MapFS{"a.log": {}, "old/b.log": {}, "old/c.txt": {}, "[x]": {}, "x": {}}
	data := mustSeal(collect(evidence.FS("ev", files)), capsule.SealOptions{})
	for path, want := range map[string]string{
		"*.log":            "a.log old/b.log",
		"ev/*.log":         "a.log",
		"payload/**/*.txt": "old/c.txt",
		"payload/ev/old":   "old old/b.log old/c.txt",
		"ev/*/":            "old old/b.log old/c.txt",
		"payload/ev/[x]":   "[x]",
		"payload/ev/[xy]":  "x",
		"ch?in":            "chain/events.jsonl",
		"*.exe":            "",
		"a.log":            "",
		"[":                "",
	} {
		items, err := open(data).Select(path)
		var got []string
		for _, it := range items {
			got = append(got, strings.TrimPrefix(it.Name, "payload/ev/"))
		}
		if strings.Join(got, " ") != want || errors.Is(err, fs.ErrNotExist) != (want == "") {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
	}

	t.Chdir(t.TempDir())
	if _, err := extract(data, "out", "*.log"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("without Patterns: %v", err)
	}
	opts := capsule.ExtractOptions{Paths: []string{"*.log"}, Patterns: true}
	result := testenv.Must(capsule.Extract(t.Context(), bytes.NewReader(data), int64(len(data)), "out", opts))
	if _, err := os.Stat("out/payload/ev/old/b.log"); err != nil || result.Items.Files != 2 {
		t.Errorf("got %+v, %v", result.Items, err)
	}
}
