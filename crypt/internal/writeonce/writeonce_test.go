package writeonce

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"example.com/capsule/internal/testenv"
)

func newFile(t *testing.T) (*File, *os.File) {
	f := testenv.Must(os.CreateTemp(t.TempDir(), ""))
	t.Cleanup(func() { _ = f.Close() })
	return New(f), f
}

func TestReaderGetsWhatIsWrittenInAnyOrder(t *testing.T) {
	file, _ := newFile(t)
	source := rand.NewChaCha8([32]byte{})
	random, want := rand.New(source), make([]byte, 1<<20)
	testenv.Must(source.Read(want))
	var writers sync.WaitGroup
	for start := 0; start < len(want); {
		at, part := start, want[start:min(len(want), start+random.IntN(9000))]
		writers.Go(func() { testenv.Must(file.WriteAt(part, int64(at))) })
		start += len(part)
	}
	go func() {
		writers.Wait()
		testenv.Must(file.Close())
	}()
	if got, err := io.ReadAll(file.NewReader()); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes, %v", len(got), err)
	}
}

func TestNoPositionIsWrittenTwice(t *testing.T) {
	file, f := newFile(t)
	testenv.Must(file.WriteAt([]byte("kept"), 4))
	for _, off := range []int64{-1, 1, 4, 7} {
		if _, err := file.WriteAt([]byte("lost"), off); err == nil {
			t.Errorf("a write at %d was allowed", off)
		}
	}
	if got := testenv.Must(os.ReadFile(f.Name())); string(got) != "\x00\x00\x00\x00kept" {
		t.Errorf("the file holds %q", got)
	}
	if _, err := file.Close(); err == nil {
		t.Error("the gap went unnoticed")
	}
}

func TestFaultyStorageIsNoticed(t *testing.T) {
	for name, damage := range map[string]func(*os.File){
		"changed":   func(f *os.File) { testenv.Must(f.WriteAt([]byte("E"), 0)) },
		"truncated": func(f *os.File) { testenv.Do(f.Truncate(3)) },
	} {
		file, f := newFile(t)
		testenv.Must(file.WriteAt([]byte("evidence"), 0))
		testenv.Must(file.Close())
		damage(f)
		if _, err := io.ReadAll(file.NewReader()); !errors.Is(err, ErrReadBack) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
