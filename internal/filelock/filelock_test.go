package filelock

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
)

func TestNoUpdateIsLostAcrossRenames(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Do(os.WriteFile(path, nil, 0o600))
	var writers sync.WaitGroup
	for range 20 {
		writers.Go(func() {
			f := testenv.Must(OpenToReplace(t.Context(), path))
			testenv.Do(os.WriteFile(path+".new", append(testenv.Must(io.ReadAll(f)), 'x'), 0o600))
			testenv.Do(f.Replace(func() error {
				time.Sleep(time.Millisecond) // room for another to slip in
				return os.Rename(path+".new", path)
			}))
			testenv.Do(f.Close())
		})
	}
	writers.Wait()
	if got := len(testenv.Must(os.ReadFile(path))); got != 20 {
		t.Errorf("%d of 20 updates are there", got)
	}
	if left := testenv.Must(os.ReadDir(filepath.Dir(path))); len(left) != 1 {
		t.Errorf("the folder holds %v", left)
	}
}

func TestAWaitEndsWithItsContext(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	held := testenv.Must(Open(t.Context(), path, os.O_RDWR|os.O_CREATE, 0o600))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := Open(ctx, path, os.O_RDONLY, 0); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	testenv.Do(held.Close())
	testenv.Do(testenv.Must(Open(t.Context(), path, os.O_RDWR, 0)).Close()) // the abandoned wait lets go
}

func TestAWaitToReplaceEndsWithItsContext(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Do(os.WriteFile(path, nil, 0o600))
	held := testenv.Must(OpenToReplace(t.Context(), path))
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := OpenToReplace(ctx, path); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	testenv.Do(held.Close())
}

func TestAnAppendCanBeTakenBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	for _, line := range []string{"one\n", "two\n"} {
		f := testenv.Must(Open(t.Context(), path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600))
		testenv.Must(f.WriteString(line + "torn"))
		testenv.Do(f.Truncate(testenv.Must(f.Stat()).Size() - int64(len("torn"))))
		testenv.Do(f.Close())
	}
	if got := string(testenv.Must(os.ReadFile(path))); got != "one\ntwo\n" {
		t.Errorf("got %q", got)
	}
}

func TestALockStopsNoReader(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	testenv.Do(os.WriteFile(path, []byte("one\n"), 0o600))
	held := testenv.Must(Open(t.Context(), path, os.O_RDWR, 0))
	if got, err := os.ReadFile(path); err != nil || string(got) != "one\n" {
		t.Errorf("got %q, %v", got, err)
	}
	testenv.Do(held.Close())
}
