package par2

import (
	"bytes"
	"errors"
	"io"
	"sync/atomic"
	"testing"

	"example.com/capsule/internal/pipeline"
)

func TestSliceConstantsAreThoseOfTheSpecification(t *testing.T) {
	f := theField()
	for slice, want := range []uint16{2, 4, 16, 128, 256, 2048, 8192, 16384, 4107, 32856, 17132} {
		e := f.weight(slice, 1)
		if got := f.toWord[0][e&0xff] ^ f.toWord[1][e>>8]; got != want {
			t.Errorf("slice %d has the constant %d, want %d", slice, got, want)
		}
	}
}

func TestPlans(t *testing.T) {
	for _, c := range []struct {
		size             int64
		percent          float64
		sliceSize        int64
		slices, recovery int
	}{
		{1, 5, 512, 1, 1},
		{3000, 5, 512, 6, 6},
		{50_000, 5, 512, 98, 9},
		{1 << 20, 5, 640, 1639, 82},
		{10 << 20, 5, 5248, 1999, 100},
		{256 << 20, 5, 135168, 1986, 100},
		{256 << 20, 0.01, 135168, 1986, 2},
		{5 << 30, 12.5, 2686976, 1999, 250},
		{1 << 40, 100, 549756928, 2000, 2000},
	} {
		p := NewPlan("a", c.size, c.percent)
		if p.SliceSize != c.sliceSize || p.Slices() != c.slices || p.RecoverySlices != c.recovery {
			t.Errorf("%+v: got %d slices of %d bytes, and %d for recovery", c, p.Slices(), p.SliceSize, p.RecoverySlices)
		}
	}
}

// changingFile has another last byte each time that it is read.
type changingFile struct {
	data  []byte
	reads atomic.Int32
}

func (c *changingFile) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, c.data[offset:])
	if int(offset)+n == len(c.data) {
		p[n-1] = byte(c.reads.Add(1))
	}
	return n, nil
}

func TestCreateNeedsASteadyFile(t *testing.T) {
	file := randomBytes(1, 50_000)
	for name, c := range map[string]struct {
		src  io.ReaderAt
		want error
	}{
		"changing":   {&changingFile{data: file}, ErrChanged},
		"shrunk":     {bytes.NewReader(file[:40_000]), ErrChanged},
		"unreadable": {withBadRanges(file, Range{30_000, 1}), errBadSector},
	} {
		if _, err := Create(t.Context(), new(memory), c.src, planFor(file, 1000, 5), new(pipeline.Meter)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

type discard struct{}

func (discard) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

func BenchmarkCreate(b *testing.B) {
	file := randomBytes(1, 256<<20)
	b.SetBytes(int64(len(file)))
	for b.Loop() {
		if _, err := Create(b.Context(), discard{}, bytes.NewReader(file), NewPlan("a", int64(len(file)), 5), new(pipeline.Meter)); err != nil {
			b.Fatal(err)
		}
	}
}
