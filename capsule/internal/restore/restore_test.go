package restore

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func TestWindowsRefusesUpFront(t *testing.T) {
	for _, name := range []string{"payload/aux.dat", `payload/a\b`, "payload/12:13/x"} {
		items := []*evidence.Item{{Name: name, Type: evidence.File}}
		if checkNames(items, "windows") == nil || checkNames(items, "linux") != nil {
			t.Errorf("%s is not refused on Windows alone", name)
		}
	}
}

// A file system that folds case or accents makes two items one name, which an
// inventory's own checks cannot foresee. Repeating a name has the same effect.
func TestFoldedNamesNeverOverwriteOrFollow(t *testing.T) {
	parent := t.TempDir()
	file := func(name string) *evidence.Item { return &evidence.Item{Name: name, Type: evidence.File} }
	for _, items := range [][]*evidence.Item{
		{{Name: "x", Type: evidence.Symlink, Target: parent}, file("x/escaped")},
		{{Name: "x", Type: evidence.Symlink, Target: filepath.Join(parent, "escaped")}, file("x")},
		{file("x"), {Name: "x", Type: evidence.File, HardLink: "other"}},
		{file("x"), {Name: "x", Type: evidence.Folder}},
	} {
		stage := testenv.Must(Begin(t.Context(), filepath.Join(parent, "out"), items, Options{}))
		var cursor Cursor
		var err error
		for _, it := range items {
			err = errors.Join(err, stage.Take(&cursor, it, func(io.Writer) error { return nil }))
		}
		if cursor.Release(); err == nil {
			_, err = stage.Commit(t.Context())
		}
		testenv.Do(stage.Discard())
		if left := testenv.Must(os.ReadDir(parent)); !errors.Is(err, ErrCollision) || len(left) > 0 {
			t.Errorf("got %v, and %v is left", err, left)
		}
	}
}

func TestHardLinkBecomesACopyWhereItMust(t *testing.T) {
	dir := t.TempDir()
	first, second := &evidence.Item{Name: "a/x", Type: evidence.File}, &evidence.Item{Name: "b/c/y", Type: evidence.File, HardLink: "a/x"}
	stage := testenv.Must(Begin(t.Context(), dir, []*evidence.Item{first, second}, Options{}))
	stage.link = func(*folder, string, string) error { return errors.ErrUnsupported }
	var cursor Cursor
	testenv.Do(stage.Take(&cursor, first, func(w io.Writer) error {
		_, err := io.WriteString(w, "shared")
		return err
	}))
	cursor.Release()
	shortfalls := testenv.Must(stage.Commit(t.Context()))
	if got := testenv.Must(os.ReadFile(filepath.Join(dir, second.Name))); string(got) != "shared" || len(shortfalls) != 1 {
		t.Errorf("got %q, with %v", got, shortfalls)
	}
}

func TestNamesThatLeadOutsideAreRefused(t *testing.T) {
	parent := t.TempDir()
	for _, name := range []string{"../x", "a/../../x", "/x", "a//x", ".", ""} {
		_, err := Begin(t.Context(), filepath.Join(parent, "out"), []*evidence.Item{{Name: name, Type: evidence.Folder}}, Options{})
		if left := testenv.Must(os.ReadDir(parent)); err == nil || len(left) > 0 {
			t.Errorf("%q: got %v, and %v is left", name, err, left)
		}
	}
}
