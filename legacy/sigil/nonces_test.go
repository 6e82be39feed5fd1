package sigil

import (
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/internal/legacytest"
)

func TestSharedNonceFileAdmitsEachOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "nonces")
	var admitted atomic.Int32
	var stores sync.WaitGroup
	for range 4 {
		stores.Go(func() {
			store := testenv.Must(OpenNonces(t.Context(), path))
			for i := range 6 {
				if testenv.Must(store.Add(t.Context(), agent+strconv.Itoa(i%2), strconv.Itoa(i/2))) {
					admitted.Add(1)
				}
			}
		})
	}
	stores.Wait()
	if admitted.Load() != 6 {
		t.Errorf("%d admitted, want 6", admitted.Load())
	}
}

func TestEditedNonceFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "nonces")
	const record = `{"identity":"a","nonce":"1F"}`
	for _, content := range []string{record, "\ufeff" + record + "\r\n\r\n"} {
		testenv.Do(os.WriteFile(path, []byte(content), 0o600))
		for i, nonce := range []string{"1f", "2", "2", "1f"} {
			if fresh, err := testenv.Must(OpenNonces(t.Context(), path)).Add(t.Context(), "a", nonce); err != nil || fresh != (i == 1) {
				t.Errorf("%q, step %d: %v, %v", content, i, fresh, err)
			}
		}
	}
	for content, want := range map[string]string{
		record + "\n" + record[:20]:                        "line 2 is not the record",
		`{"identity":"a","nonce":"1","verdict":"allowed"}`: `"verdict" is not a known member`,
		string(testenv.Saved(record)["UTF-16BE, BOM"]):     "not UTF-8",
	} {
		testenv.Do(os.WriteFile(path, []byte(content), 0o600))
		_, err := OpenNonces(t.Context(), path)
		legacytest.WantError(t, err, want)
		if string(testenv.Must(os.ReadFile(path))) != content {
			t.Errorf("%q was changed", content)
		}
	}
}

func TestMemoryNoncesForget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &MemoryNonces{Keep: time.Minute}
		for i, step := range []struct {
			wait  time.Duration
			nonce string
			fresh bool
		}{{0, "a", true}, {59, "b", true}, {2, "c", true}, {58, "b", false}, {3, "a", true}} {
			time.Sleep(step.wait * time.Second)
			if testenv.Must(m.Add(t.Context(), agent, step.nonce)) != step.fresh {
				t.Errorf("step %d: want fresh = %v", i, step.fresh)
			}
		}
	})
}
