package pipeline

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
)

var errBroken = errors.New("invented failure")

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

var sizesAroundChunks = []int{0, 1, ChunkSize - 1, ChunkSize, ChunkSize + 1, (fanoutChunks+3)*ChunkSize + 7}

func TestCopiesPassOnEveryByte(t *testing.T) {
	for _, size := range sizesAroundChunks {
		data := noise(size)
		var copied, hashed bytes.Buffer
		if n, err := Copy(t.Context(), &copied, iotest.HalfReader(bytes.NewReader(data))); err != nil || n != int64(size) || !bytes.Equal(copied.Bytes(), data) {
			t.Errorf("Copy of %d bytes: %d, %v", size, n, err)
		}
		h, want := sha256.New(), sha256.Sum256(data)
		n, err := HashCopy(t.Context(), &hashed, iotest.DataErrReader(bytes.NewReader(data)), h)
		if err != nil || n != int64(size) || !bytes.Equal(hashed.Bytes(), data) || !bytes.Equal(h.Sum(nil), want[:]) {
			t.Errorf("HashCopy of %d bytes: %d, %v", size, n, err)
		}
	}
}

func TestAFailedSourceIsNeverTakenForItsEnd(t *testing.T) {
	for _, failure := range []error{errBroken, io.ErrUnexpectedEOF} {
		src := io.MultiReader(bytes.NewReader(noise(10)), iotest.ErrReader(failure))
		if _, err := HashCopy(t.Context(), io.Discard, src, sha256.New()); !errors.Is(err, failure) {
			t.Errorf("got %v, want %v", err, failure)
		}
	}
	produced := Produce(func(io.Writer) error { return io.EOF })
	defer produced.Close()
	if _, err := Copy(t.Context(), io.Discard, produced); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a producer that failed with EOF gave %v", err)
	}
}

func TestFanoutGivesEachConsumerEverything(t *testing.T) {
	for _, size := range sizesAroundChunks {
		data := noise(size)
		var first, second bytes.Buffer
		f := NewFanout(&first, &second)
		for part := range slices.Chunk(data[:size/2], 100_003) {
			if _, err := f.Write(part); err != nil {
				t.Fatal(err)
			}
		}
		if err := f.Flush(); err != nil || first.Len() != size/2 {
			t.Fatalf("after Flush the consumer has %d of %d bytes, %v", first.Len(), size/2, err)
		}
		_, err := f.Write(data[size/2:])
		if err := errors.Join(err, f.Close()); err != nil || !bytes.Equal(first.Bytes(), data) || !bytes.Equal(second.Bytes(), data) {
			t.Errorf("%d bytes: the consumers have %d and %d, %v", size, first.Len(), second.Len(), err)
		}
		if _, err := f.Write([]byte("late")); err == nil {
			t.Error("a write after Close succeeded")
		}
	}
}

type shortWriter struct{}

func (shortWriter) Write(p []byte) (int, error) { return len(p) - 1, nil }

func TestFanoutReportsAFailedConsumer(t *testing.T) {
	for want, consumer := range map[error]io.Writer{errBroken: WriterFunc(func([]byte) error { return errBroken }), io.ErrShortWrite: shortWriter{}} {
		f := NewFanout(io.Discard, consumer)
		_, writeErr := f.Write(make([]byte, 2*fanoutChunks*ChunkSize))
		if closeErr := f.Close(); !errors.Is(writeErr, want) || !errors.Is(closeErr, want) {
			t.Errorf("got %v and %v, want %v", writeErr, closeErr, want)
		}
	}
}

func TestFanoutWaitsForASlowConsumer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		resume := make(chan struct{})
		f := NewFanout(WriterFunc(func([]byte) error {
			<-resume
			return nil
		}))
		var accepted atomic.Int64
		go func() {
			_, _ = f.Transform(make([]byte, 3*fanoutChunks*ChunkSize), func(_, src []byte) { accepted.Add(int64(len(src))) })
			f.Abort()
		}()
		synctest.Wait()
		if got := accepted.Load(); got != fanoutChunks*ChunkSize {
			t.Errorf("%d bytes wait for the consumer, want %d", got, fanoutChunks*ChunkSize)
		}
		close(resume)
	})
}

func TestOrderedKeepsTheOrderAndStopsAtAFailure(t *testing.T) {
	const jobs, failing = 200, 150
	var order []int
	loaded := 0
	load := func(_ context.Context, slot *int) (bool, error) {
		*slot = loaded
		loaded++
		return *slot < jobs, nil
	}
	err := Ordered(t.Context(), 8, load, func(ctx context.Context, slot *int, ticket *Ticket) error {
		for range *slot % 7 {
			runtime.Gosched()
		}
		if err := ticket.Wait(ctx); err != nil {
			return err
		}
		if *slot == failing {
			return errBroken
		}
		order = append(order, *slot)
		return nil
	})
	if !errors.Is(err, errBroken) || len(order) != failing || !slices.IsSorted(order) {
		t.Errorf("got %v after the jobs %v", err, order)
	}
}

type countedSlot struct{ released *atomic.Int64 }

func (s *countedSlot) Release() {
	if s.released != nil {
		s.released.Add(1)
	}
}

func TestEachRunsEveryJobOnceAndReleasesItsSlots(t *testing.T) {
	var runs [100]atomic.Int64
	var used, released atomic.Int64
	err := Each(t.Context(), 4, len(runs), func(_ context.Context, slot *countedSlot, i int) error {
		if slot.released == nil {
			slot.released = &released
			used.Add(1)
		}
		runs[i].Add(1)
		return nil
	})
	for i := range runs {
		if n := runs[i].Load(); n != 1 {
			t.Errorf("job %d ran %d times", i, n)
		}
	}
	if err != nil || used.Load() != released.Load() {
		t.Errorf("%d of %d slots were released, %v", released.Load(), used.Load(), err)
	}
}
