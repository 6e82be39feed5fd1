package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

// holdsOnly fails unless target is alone in its folder, with this content.
func holdsOnly(t *testing.T, target, want string) {
	t.Helper()
	if got, held := testenv.Must(os.ReadFile(target)), testenv.Must(os.ReadDir(filepath.Dir(target))); string(got) != want || len(held) != 1 {
		t.Errorf("the target holds %q, and its folder %v", got, held)
	}
}

func TestFailingRename(t *testing.T) {
	for failures, want := range map[int]string{1: "new", 1000: "old"} {
		target := filepath.Join(t.TempDir(), "out")
		testenv.Do(Write(target, []byte("old"), 0o600))
		f := testenv.Must(Create(target, 0o666, true))
		f.rename = func(from, to string, replace bool) error {
			if failures--; failures >= 0 {
				return &os.LinkError{Op: "rename", Old: from, New: to, Err: errors.New("held by a scanner")}
			}
			return rename(from, to, replace)
		}
		testenv.Must(f.WriteAt([]byte("new"), 0))
		err := f.Commit()
		if f.Discard(); (err == nil) != (want == "new") || err != nil && !strings.Contains(err.Error(), target+": held by a scanner") {
			t.Errorf("want %s: %v", want, err)
		}
		holdsOnly(t, target, want)
	}
}

func TestFileThatAppearsMeanwhileIsKept(t *testing.T) {
	target := filepath.Join(t.TempDir(), "out")
	f := testenv.Must(Create(target, 0o666, false))
	testenv.Do(os.WriteFile(target, []byte("theirs"), 0o600))
	if err := f.Commit(); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	f.Discard()
	holdsOnly(t, target, "theirs")
}

func TestBackgroundSyncErrorFailsTheCommit(t *testing.T) {
	target := filepath.Join(t.TempDir(), "out")
	testenv.Do(Write(target, []byte("old"), 0o600))
	f, lost := testenv.Must(Create(target, 0o666, true)), errors.New("the disk failed")
	testenv.Do(f.writeback.stop())
	f.writeback.stop = func() error { return lost }
	if err := f.Commit(); !errors.Is(err, lost) {
		t.Errorf("got %v", err)
	}
	f.Discard()
	holdsOnly(t, target, "old")
}
