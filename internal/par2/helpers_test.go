package par2

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"example.com/capsule/internal/pipeline"
)

func randomBytes(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // it never fails
	return b
}

func section(b []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(b), 0, int64(len(b)))
}

// memory is Storage.
type memory struct {
	mu   sync.Mutex
	data []byte
}

func (m *memory) WriteAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.data = append(m.data, make([]byte, max(0, int(offset)+len(p)-len(m.data)))...)
	return copy(m.data[offset:], p), nil
}

func (m *memory) ReadAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return bytes.NewReader(m.data).ReadAt(p, offset)
}

var errBadSector = errors.New("input/output error")

// failingDisk fails every read that touches one of its bad ranges.
type failingDisk struct {
	data []byte
	bad  []Range
}

func (d failingDisk) ReadAt(p []byte, offset int64) (int, error) {
	for _, r := range d.bad {
		if offset < r.End() && r.Offset < offset+int64(len(p)) {
			return 0, errBadSector
		}
	}
	return bytes.NewReader(d.data).ReadAt(p, offset)
}

func withBadRanges(data []byte, bad ...Range) *io.SectionReader {
	return io.NewSectionReader(failingDisk{data, bad}, 0, int64(len(data)))
}

func planFor(file []byte, sliceSize int64, recoverySlices int) Plan {
	return Plan{Layout: Layout{int64(len(file)), sliceSize}, Name: "a.capsule", RecoverySlices: recoverySlices}
}

func create(t testing.TB, file []byte, plan Plan) []byte {
	t.Helper()
	var out memory
	size, err := Create(t.Context(), &out, bytes.NewReader(file), plan, new(pipeline.Meter))
	if err != nil {
		t.Fatal(err)
	}
	if size != int64(len(out.data)) {
		t.Fatalf("Create wrote %d bytes, and reported %d", len(out.data), size)
	}
	return out.data
}

func repair(t testing.TB, file *io.SectionReader, recovery ...*io.SectionReader) ([]byte, *Damage, error) {
	t.Helper()
	data, err := Read(t.Context(), recovery)
	if err != nil {
		return nil, nil, err
	}
	var out memory
	damage, err := Repair(t.Context(), &out, file, data, new(pipeline.Meter))
	return out.data, damage, err
}

func mustRepair(t testing.TB, want []byte, file *io.SectionReader, recovery ...*io.SectionReader) *Damage {
	t.Helper()
	got, damage, err := repair(t, file, recovery...)
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("the repaired file, of %d bytes, is not the original, of %d", len(got), len(want))
	}
	return damage
}

// flipped returns a copy of data with one bit changed at each offset.
func flipped(data []byte, offsets ...int) []byte {
	data = slices.Clone(data)
	for _, offset := range offsets {
		data[offset] ^= 0x10
	}
	return data
}

// useNarrowStripes makes a small file take several passes, as a large one does.
func useNarrowStripes(t testing.TB) {
	usual := stripeMemory
	stripeMemory = 32 << 10
	t.Cleanup(func() { stripeMemory = usual })
}

// packetsOf splits recovery data into its intact packets, by type.
func packetsOf(t testing.TB, data []byte) map[packetType][][]byte {
	t.Helper()
	packets := map[packetType][][]byte{}
	_, err := newScanner(section(data)).scan(t.Context(), func(p packet) {
		packets[p.kind] = append(packets[p.kind], data[p.offset:p.offset+p.length])
	})
	if err != nil {
		t.Fatal(err)
	}
	return packets
}
