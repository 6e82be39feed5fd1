package par2

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"example.com/capsule/internal/pipeline"
)

func TestDamageIsFoundAndRepaired(t *testing.T) {
	useNarrowStripes(t)
	file := randomBytes(1, 100_500) // 100 whole slices and half of one
	recovery := create(t, file, planFor(file, 1000, 12))
	junk := randomBytes(2, 2345)

	for _, c := range []struct {
		name        string
		damaged     *io.SectionReader
		lost, moved int
		ranges      []Range
	}{
		{"none", section(file), 0, 0, nil},
		{"first bit", section(flipped(file, 0)), 1, 0, []Range{{0, 1000}}},
		{"last bit", section(flipped(file, 100_499)), 1, 0, []Range{{100_000, 500}}},
		{"neighbours and one more", section(flipped(file, 4999, 5000, 70_001)), 3, 0, []Range{{4000, 2000}, {70_000, 1000}}},
		{"last 100 bytes lost", section(file[:100_400]), 1, 0, []Range{{100_000, 400}}},
		{"all that can be lost", section(file[:89_000]), 12, 0, nil},
		{"start lost", section(file[1500:]), 2, 99, []Range{{0, 500}}},
		{"bytes before", section(slices.Concat(junk, file)), 0, 101, []Range{{0, 2345}}},
		{"bytes after", section(slices.Concat(file, junk)), 0, 0, []Range{{100_500, 2345}}},
		{"bytes around", section(slices.Concat(junk[:1], file, junk)), 0, 101, []Range{{0, 1}, {100_501, 2345}}},
		{"a byte inserted", section(slices.Concat(file[:50_500], junk[:1], file[50_500:])), 1, 50, []Range{{50_000, 1001}}},
		{"a byte lost", section(slices.Concat(file[:50_500], file[50_501:])), 1, 50, []Range{{50_000, 999}}},
		{"halves swapped", section(slices.Concat(file[50_500:], file[:50_500])), 1, 100, []Range{{0, 500}, {100_000, 500}}},
		{"bad sectors", withBadRanges(file, Range{8192, 512}, Range{40_960, 512}), 3, 0, []Range{{8000, 1000}, {40_000, 2000}}},
		{"bad sector, and moved", withBadRanges(slices.Concat(junk[:10], file), Range{8192, 512}), 2, 99, []Range{{0, 10}, {7010, 2000}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := mustRepair(t, file, c.damaged, section(recovery))
			if d.Lost != c.lost || d.Moved != c.moved {
				t.Errorf("%d lost and %d moved, want %d and %d", d.Lost, d.Moved, c.lost, c.moved)
			}
			if d.None() != (c.name == "none") {
				t.Errorf("None is %t", d.None())
			}
			found, err := FindDamage(t.Context(), c.damaged, []*io.SectionReader{section(recovery)}, new(pipeline.Meter))
			if err != nil {
				t.Fatal(err)
			}
			if !slices.Equal(found.Ranges, c.ranges) {
				t.Errorf("damaged ranges are %v, want %v", found.Ranges, c.ranges)
			}
		})
	}
}

func TestTooMuchDamageIsCounted(t *testing.T) {
	file := randomBytes(1, 20_000)
	recovery := create(t, file, planFor(file, 1000, 3))
	_, d, err := repair(t, withBadRanges(file, Range{0, 4000}), section(recovery))
	if shortage, ok := errors.AsType[*ShortageError](err); !ok || *shortage != (ShortageError{Needed: 4, Held: 3}) {
		t.Fatalf("got %v, want a shortage of 4 needed and 3 held", err)
	}
	if d.Unrelated() || !errors.Is(d.ReadError, errBadSector) {
		t.Errorf("Unrelated is %t, and the read error %v", d.Unrelated(), d.ReadError)
	}
	if _, d, _ = repair(t, section(randomBytes(2, 20_000)), section(recovery)); !d.Unrelated() {
		t.Error("another file is not reported as unrelated")
	}
}

// More slices are lost than one call to reedsolomon takes, as inputs or as outputs.
func TestAFileIsRebuiltFromNothing(t *testing.T) {
	useNarrowStripes(t)
	file := randomBytes(1, 130*260-3)
	mustRepair(t, file, section(nil), section(create(t, file, planFor(file, 260, 130))))
}

// A disk image has runs of zeros, whose slices all look alike and match in the wrong places.
func TestMovedSlicesAreFoundAmongZeros(t *testing.T) {
	var file []byte
	for i := range 20 {
		file = slices.Concat(file, randomBytes(byte(i), 700+i*37), make([]byte, 2000+i*211))
	}
	recovery := create(t, file, planFor(file, 256, 1))
	for _, shift := range []int{1, 100, 255, 256, 257, 3000} {
		d := mustRepair(t, file, section(slices.Concat(randomBytes(99, shift), file)), section(recovery))
		if d.Lost != 0 {
			t.Errorf("moved by %d: %d slices lost", shift, d.Lost)
		}
	}
}

func TestRandomDamage(t *testing.T) {
	useNarrowStripes(t)
	rapid.Check(t, func(r *rapid.T) {
		sliceSize := 4 * rapid.IntRange(4, 200).Draw(r, "words")
		file := randomBytes(1, rapid.IntRange(1, 60*sliceSize).Draw(r, "size"))
		edits := rapid.IntRange(1, 5).Draw(r, "edits")
		// An edit of less than a slice touches two at most.
		recovery := create(t, file, planFor(file, int64(sliceSize), 2*edits))
		damaged := slices.Clone(file)
		for i := range edits {
			at := rapid.IntRange(0, len(damaged)).Draw(r, "at")
			cut := rapid.IntRange(0, min(sliceSize-1, len(damaged)-at)).Draw(r, "cut")
			added := randomBytes(byte(2+i), rapid.IntRange(0, 3*sliceSize).Draw(r, "added"))
			damaged = slices.Replace(damaged, at, at+cut, added...)
		}
		got, _, err := repair(t, section(damaged), section(recovery))
		if err != nil || !bytes.Equal(got, file) {
			r.Fatalf("not repaired: %v", err)
		}
	})
}

// The constants of slices 0 and 2 are x and x^4, whose powers are equal at the
// exponents 0 and 21845. Those two recovery slices cannot tell the slices apart.
func TestARecoverySliceThatAddsNothingIsPassedOver(t *testing.T) {
	available := []recoverySlice{{exponent: 0}, {exponent: order / 3}, {exponent: order/3 + 1}}
	solved, err := solve(t.Context(), []int{0, 2}, available)
	if err != nil {
		t.Fatal(err)
	}
	if want := []recoverySlice{available[0], available[2]}; !slices.Equal(solved.recovery, want) {
		t.Fatalf("chose %v, want %v", solved.recovery, want)
	}

	set := &Set{Layout: Layout{12, 4}, recovery: available[:2]}
	err = rebuild(t.Context(), new(memory), &Damage{Set: set, places: []int64{notFound, 4, notFound}}, new(pipeline.Meter))
	if shortage, ok := errors.AsType[*ShortageError](err); !ok || *shortage != (ShortageError{Needed: 3, Held: 2}) {
		t.Errorf("got %v, want a shortage of 3 needed and 2 held", err)
	}
}

func TestAWrongRecoverySliceIsRefused(t *testing.T) {
	file := randomBytes(1, 5000)
	packets := packetsOf(t, create(t, file, planFor(file, 1000, 1)))
	honest := packets[recoveryPacket][0]
	wrong := marshalPacket(digest(honest[32:]), recoveryPacket, flipped(honest[headerSize:], 100))
	recovery := slices.Concat(packets[mainPacket][0], packets[filePacket][0], packets[checksumsPacket][0], wrong)
	if _, _, err := repair(t, section(flipped(file, 0)), section(recovery)); !errors.Is(err, ErrUnusable) {
		t.Errorf("got %v, want ErrUnusable", err)
	}
}

type countingReader struct {
	io.ReaderAt
	bytes atomic.Int64
}

func (c *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	c.bytes.Add(int64(len(p)))
	return c.ReaderAt.ReadAt(p, offset)
}

func counted(data []byte) (*io.SectionReader, *atomic.Int64) {
	c := &countingReader{ReaderAt: bytes.NewReader(data)}
	return io.NewSectionReader(c, 0, int64(len(data))), &c.bytes
}

// Here the CRC of every window matches, and the MD5 of none.
func TestFalseMatchesCostLittle(t *testing.T) {
	const sliceSize, size = 4096, 256 << 10
	sum := checksum{crc: crc32.ChecksumIEEE(make([]byte, sliceSize))}
	set := &Set{Layout: Layout{size, sliceSize}, sums: slices.Repeat([]checksum{sum}, size/sliceSize)}
	file, read := counted(make([]byte, size))
	d, err := examine(t.Context(), file, set, nil, new(pipeline.Meter))
	if err != nil {
		t.Fatal(err)
	}
	if !d.Unrelated() || read.Load() > 12*size {
		t.Errorf("lost %d slices and read %d bytes, of a file of %d", d.Lost, read.Load(), size)
	}
}

func TestCancellation(t *testing.T) {
	file := randomBytes(1, 50_000)
	plan := planFor(file, 1000, 5)
	data, err := Read(t.Context(), []*io.SectionReader{section(create(t, file, plan))})
	if err != nil {
		t.Fatal(err)
	}
	for _, stage := range []string{"checking slices", searching, "rebuilding"} {
		ctx, cancel := context.WithCancel(t.Context())
		meter := &pipeline.Meter{Report: func(current string, _, _ int64) {
			if current == stage {
				cancel()
			}
		}}
		if _, err := Repair(ctx, new(memory), section(file[10:]), data, meter); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled while %s: got %v", stage, err)
		}
		cancel()
	}
}
