package find

import (
	"testing"

	"example.com/capsule/capsule/evidence"
)

func TestBackslashesSeparateOnlyOnWindows(t *testing.T) {
	f := New([]*evidence.Item{{Name: "payload/a/b"}, {Name: `payload/a\b`}, {Name: "payload/x.log"}})
	for path, want := range map[string]string{
		`payload\x.log`: "payload/x.log", `.\payload\a\`: "payload/a/b", `payload\*.log`: "payload/x.log", `payload/a\b`: `payload/a\b`,
	} {
		f.onWindows = true
		if got, err := f.Select([]string{path}); err != nil || len(got) != 1 || got[0].Name != want {
			t.Errorf("%s: got %v, %v", path, got, err)
		}
		f.onWindows = false
		if _, err := f.Select([]string{path}); (err == nil) != (path == want) {
			t.Errorf("%s, elsewhere: got %v", path, err)
		}
	}
}
