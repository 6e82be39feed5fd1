package salvage_test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
)

// bothKinds returns a plain and an encrypted capsule of the same sources.
func bothKinds(sources func() []evidence.Source) []*sample {
	return []*sample{newSample("plain", sealSources(capsule.SealOptions{}, sources()...)), newSample("encrypted", sealSources(encrypted, sources()...))}
}

// content returns where in the file an entry of the layer with the payload begins and ends.
func (s *sample) content(name string) (start, end int) {
	entries, base := s.entries, int64(0)
	if s.encrypted {
		entries, base = s.innerEntries, s.entry("content.enc").Data
	}
	e := entries[slices.IndexFunc(entries, func(e zipfile.Found) bool { return e.Name == name })]
	return int(base + e.Data), int(base + e.Data + e.Size)
}

// A folder that is sealed again holds an earlier capsule which begins just as the new one does.
// Once the place where it starts is destroyed, it looks like the new one with bytes added or lost.
func TestEarlierCapsuleOfTheSameFolderNeverVouches(t *testing.T) {
	unchanged := func() []evidence.Source {
		return []evidence.Source{evidence.Bytes("a.txt", []byte("first")), evidence.Bytes("b.bin", noise(3000))}
	}
	earlier := sealSources(capsule.SealOptions{}, append(unchanged(), evidence.Bytes("z.txt", []byte("old")))...)
	for _, s := range bothKinds(func() []evidence.Source {
		return append(unchanged(), evidence.Bytes("m.capsule", earlier), evidence.Bytes("x.bin", noise(500)), evidence.Bytes("z.txt", []byte("new")))
	}) {
		start, end := s.content("payload/m.capsule")
		random := rand.New(rand.NewPCG(7, 7))
		for range s.places(random, 300) {
			from, to := start-1-random.IntN(2500), start+random.IntN(2500)
			cut := []int{end - 600 + random.IntN(700), end + random.IntN(len(s.data)-end)}[random.IntN(2)]
			if cut == end { // all that is left is then a damaged copy of the earlier capsule
				continue
			}
			place := fmt.Sprintf("bytes %d to %d, and cut at %d", from, to, cut)
			s.salvage(t, "zeros for "+place, slices.Concat(s.data[:from], make([]byte, to-from), s.data[to:cut]))
			// With an earlier cut, nothing shows that the headers have led into it by chance. And to
			// remove as many bytes as lie before it gives that very capsule, with bytes appended.
			if cut > end && to-from != start {
				s.salvage(t, "without "+place, slices.Concat(s.data[:from], s.data[to:cut]))
			}
		}
	}
}

func TestBytesLostWithinAStoredArchive(t *testing.T) {
	var stored bytes.Buffer
	w := zip.NewWriter(&stored)
	for i := range 50 {
		header := &zip.FileHeader{Name: fmt.Sprint("part", i), CompressedSize64: 100, UncompressedSize64: 100}
		testenv.Must(testenv.Must(w.CreateRaw(header)).Write(noise(100)))
	}
	testenv.Do(w.Close())
	for _, s := range bothKinds(func() []evidence.Source {
		return []evidence.Source{evidence.Bytes("a.log", []byte("first")), evidence.Bytes("b.zip", stored.Bytes()), evidence.Bytes("c.log", []byte("last"))}
	}) {
		start, end := s.content("payload/b.zip")
		for at := start; at < end-64; at += 331 {
			for damage, data := range map[string][]byte{
				"64 bytes removed": slices.Concat(s.data[:at], s.data[at+64:]),
				"3 bytes inserted": slices.Concat(s.data[:at], noise(3), s.data[at:]),
			} {
				if got := s.salvage(t, damage, data); len(got.missed) > 1 {
					t.Errorf("%s, %s at %d: %v", s.name, damage, at, got)
				}
			}
		}
	}
}
