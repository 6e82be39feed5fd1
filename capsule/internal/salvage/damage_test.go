package salvage_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/zipfile"
)

var thorough = flag.Bool("thorough", false, "damage every place in every way, which takes minutes")

// places returns where to damage a sample: at random, and in its headers,
// descriptors and directories. It returns about count of each.
func (s *sample) places(random *rand.Rand, count int) (places []int) {
	if testing.Short() {
		count = count/8 + 1
	}
	if *thorough && len(s.data) < 1<<20 {
		for at := range s.data {
			places = append(places, at)
		}
		return places
	}
	structure := s.structure()
	if *thorough {
		return structure
	}
	for range count {
		places = append(places, random.IntN(len(s.data)), structure[random.IntN(len(structure))])
	}
	return places
}

// structure returns the offsets of all bytes that are not the content of a file.
func (s *sample) structure() (offsets []int) {
	var add func(data []byte, start int)
	add = func(data []byte, start int) {
		at := 0
		for _, e := range entriesOf(data) {
			for ; at < int(e.Data); at++ {
				offsets = append(offsets, start+at)
			}
			at += int(e.Size)
			if e.Name == "content.enc" {
				add(s.inner, int(e.Data))
			}
		}
		for ; at < len(data); at++ {
			offsets = append(offsets, start+at)
		}
	}
	add(s.data, 0)
	return offsets
}

// entryAt returns the name of the entry of the outermost layer whose content holds the offset, or "".
func (s *sample) entryAt(offset int) string {
	for _, e := range s.entries {
		if int64(offset) >= e.Data && int64(offset) < e.Data+e.Size {
			return e.Name
		}
	}
	return ""
}

func (s *sample) entry(name string) zipfile.Found {
	return s.entries[slices.IndexFunc(s.entries, func(e zipfile.Found) bool { return e.Name == name })]
}

func allSamples() []*sample { return slices.Concat(smallSamples(), largeSamples()) }

// eachSample runs a subtest for each sample, so that -run can choose one for a -thorough test.
func eachSample(t *testing.T, seed uint64, test func(*testing.T, *sample, *rand.Rand)) {
	for i, s := range allSamples() {
		t.Run(s.name, func(t *testing.T) { test(t, s, rand.New(rand.NewPCG(seed, uint64(i)))) })
	}
}

// effort returns how many places to try in a sample, so that large ones take no longer than small ones.
func (s *sample) effort(count int) int {
	if len(s.data) > 1<<20 || strings.HasSuffix(s.name, ".capsule") {
		return count / 8
	}
	return count
}

func flipped(data []byte, at, bit int) []byte {
	data = slices.Clone(data)
	data[at] ^= 1 << bit
	return data
}

// hasOneCopy reports whether a sample has no second way to what the byte at offset is part of.
func (s *sample) hasOneCopy(offset int) bool {
	isOld := strings.HasSuffix(s.name, ".capsule")
	switch s.entryAt(offset) {
	case "provenance/envelope.json":
		return !s.encrypted
	case "skills/decryption/decryption.json":
		return isOld
	case "content.enc": // an old closing event does not name its capsule, so the outer envelope cannot stand in for the inner one
		at := int64(offset) - s.entry("content.enc").Data
		return isOld && slices.ContainsFunc(s.innerEntries, func(e zipfile.Found) bool {
			return e.Name == "provenance/envelope.json" && at >= e.Data && at < e.Data+e.Size
		})
	}
	return false
}

func TestOneFlippedBitCostsAtMostOneFile(t *testing.T) {
	eachSample(t, 1, func(t *testing.T, s *sample, random *rand.Rand) {
		if got := s.salvage(t, "intact", s.data); len(got.missed)+len(got.unverified)+len(got.Damage()) > 0 {
			t.Fatalf("%s: %v", s.name, got)
		}
		last := s.entries[len(s.entries)-1]
		startOfDirectory := int(last.Data + last.Size)
		for _, at := range append(s.places(random, s.effort(160)), startOfDirectory) {
			bits := []int{random.IntN(8)}
			if *thorough {
				bits = []int{0, 1, 2, 3, 4, 5, 6, 7}
			}
			for _, bit := range bits {
				damage := fmt.Sprintf("bit %d of byte %d", bit, at)
				got := s.salvage(t, damage, flipped(s.data, at, bit))
				if len(got.missed) > 1 && !s.hasOneCopy(at) {
					t.Fatalf("%s, %s: %v", s.name, damage, got)
				}
				if slices.Contains(got.unverified, "payload/nested-only") {
					t.Fatalf("%s, %s: a file of the stored capsule is taken for this one's: %v", s.name, damage, got)
				}
			}
		}
	})
}

// untouched returns the files of the payload that lie wholly outside a range,
// if the range leaves the keys and the signed records alone. Otherwise it returns nil.
func (s *sample) untouched(start, end int) (names []string) {
	touches := func(e zipfile.Found, base int64) bool {
		return int64(start) < base+e.Data+e.Size+24 && int64(end) > base+e.Header-1
	}
	entries, base := s.entries, int64(0)
	if s.encrypted {
		entries, base = s.innerEntries, s.entry("content.enc").Data
	}
	for i, e := range entries {
		switch isPayload := strings.HasPrefix(e.Name, "payload/"); {
		case touches(e, base) && (!isPayload || i == 0), start < int(base), int64(end) > base+entries[len(entries)-1].Data:
			return nil
		case isPayload && !touches(e, base):
			names = append(names, s.files[slices.IndexFunc(s.files, func(f [2]string) bool { return f[1] == e.Name })][0])
		}
	}
	return names
}

func (s *sample) wantUntouched(t *testing.T, damage string, got *result, start, end int) {
	t.Helper()
	for _, name := range s.untouched(start, end) {
		if slices.Contains(got.missed, name) {
			t.Fatalf("%s, %s: %q is not verified: %v", s.name, damage, name, got)
		}
	}
}

func TestOverwrittenBytes(t *testing.T) {
	eachSample(t, 2, func(t *testing.T, s *sample, random *rand.Rand) {
		for _, at := range s.places(random, s.effort(60)) {
			end := min(len(s.data), at+[]int{4, 12, 30, 100, 512}[random.IntN(5)])
			fill := [][]byte{make([]byte, end-at), bytes.Repeat([]byte{0xff}, end-at), noise(end - at)}[random.IntN(3)]
			damage := fmt.Sprintf("bytes %d to %d overwritten with %x...", at, end, fill[0])
			s.wantUntouched(t, damage, s.salvage(t, damage, slices.Concat(s.data[:at], fill, s.data[end:])), at, end)
		}
	})
}

// This header's name then takes in 64 more bytes, and its content seems to end at the directory's second record.
func TestDamagedNameLengthThatLeadsToASignature(t *testing.T) {
	s := smallSamples()[2]
	const nameLength = 26
	if got := s.salvage(t, "a longer name", flipped(s.data, int(s.entry("provenance/envelope.json").Header)+nameLength, 6)); len(got.missed) > 0 {
		t.Error(got)
	}
}

func TestZeroedZip64Field(t *testing.T) {
	s := largeSamples()[1]
	e, data := s.entry("payload/b-stream"), slices.Clone(s.data)
	clear(data[e.Data-20 : e.Data-8])
	if got := s.salvage(t, "a ZIP64 field zeroed", data); len(got.missed) > 0 {
		t.Error(got)
	}
}

func (s *sample) touchesDescriptor(name string, start, end int) bool {
	e := s.entry(name)
	return int64(end) > e.Data+e.Size && int64(start) < e.Data+e.Size+24
}

func TestInsertedAndRemovedBytes(t *testing.T) {
	eachSample(t, 3, func(t *testing.T, s *sample, random *rand.Rand) {
		for _, at := range s.places(random, s.effort(40)) {
			end := min(len(s.data), at+[]int{1, 7, 64, 300}[random.IntN(4)])
			if s.name == "large" && s.touchesDescriptor("payload/b-stream", at, end) {
				// Nothing then proves where that entry ends, so all that follows may be its content.
				s.salvage(t, "a descriptor torn apart", slices.Concat(s.data[:at], s.data[end:]))
				continue
			}
			damage := fmt.Sprintf("bytes %d to %d removed", at, end)
			s.wantUntouched(t, damage, s.salvage(t, damage, slices.Concat(s.data[:at], s.data[end:])), at, end)
			damage = fmt.Sprintf("%d bytes inserted at %d", end-at, at)
			s.wantUntouched(t, damage, s.salvage(t, damage, slices.Concat(s.data[:at], noise(end-at), s.data[at:])), at, at)
		}
	})
}

func TestBytesBeforeAndAfter(t *testing.T) {
	for _, s := range allSamples() {
		for damage, data := range map[string][]byte{
			"noise before":           slices.Concat(noise(1000), s.data),
			"one byte before":        slices.Concat([]byte{'\n'}, s.data),
			"zeros on both sides":    slices.Concat(make([]byte, 4096), s.data, make([]byte, 100_000)),
			"noise after":            slices.Concat(s.data, noise(70_000)),
			"another capsule after":  slices.Concat(s.data, nestedCapsule()),
			"its own end after":      slices.Concat(s.data, s.data[len(s.data)-2000:]),
			"the last 100 bytes cut": s.data[:len(s.data)-100],
			"noise before, and cut":  slices.Concat(noise(1000), s.data[:len(s.data)-30]),
		} {
			if got := s.salvage(t, damage, data); len(got.missed) > 0 || len(got.Damage()) == 0 {
				t.Errorf("%s, %s: %v", s.name, damage, got)
			}
		}
	}
}

func TestCutAnywhere(t *testing.T) {
	eachSample(t, 4, func(t *testing.T, s *sample, random *rand.Rand) {
		entries := s.entries
		last := entries[len(entries)-1]
		places := s.places(random, s.effort(60))
		for _, e := range entries {
			places = append(places, int(e.Data+e.Size)) // such as at the very end of a stored capsule
		}
		for _, at := range places {
			damage := fmt.Sprintf("cut at %d", at)
			got := s.salvage(t, damage, s.data[:at])
			// A false descriptor hides what follows it from any scan, until the directory shows it up.
			if at >= int(last.Data+last.Size) && len(got.missed) > 0 && len(s.data) < 1<<20 {
				t.Fatalf("%s, %s: %v", s.name, damage, got)
			}
		}
	})
}

func TestLostStart(t *testing.T) {
	for _, s := range []*sample{smallSamples()[0], largeSamples()[0]} {
		start := int(s.entry("content.enc").Data) + 20
		for damage, data := range map[string][]byte{
			"start removed":                 s.data[start:],
			"start zeroed":                  slices.Concat(make([]byte, start), s.data[start:]),
			"start zeroed, and the end cut": slices.Concat(make([]byte, start), s.data[start:len(s.data)-30]),
		} {
			if got := s.salvage(t, damage, data); len(got.missed) > 1 {
				t.Errorf("%s, %s: %v", s.name, damage, got)
			}
		}
	}
}

// With the first header damaged too, a capsule at the start of the payload is all that seems to be left.
func TestStoredCapsuleNeverVouches(t *testing.T) {
	s := smallSamples()[2]
	for _, name := range []string{"payload/a.capsule", "payload/g.capsule"} {
		e := s.entry(name)
		for _, field := range [][2]int64{{0, 4}, {0, 30}, {14, 26}, {18, 22}, {26, 30}} {
			data := slices.Clone(s.data)
			clear(data[e.Header+field[0] : e.Header+field[1]])
			for _, beyond := range []int64{-400, -100, -22, 0, 10, 200} {
				damage := fmt.Sprintf("bytes %v of the header of %s zeroed, and cut %d bytes past its end", field, name, beyond)
				if got := s.salvage(t, damage, data[:e.Data+e.Size+beyond]); len(got.verified) > 0 {
					t.Errorf("%s: %v", damage, got)
				}
			}
			if got := s.salvage(t, "a header zeroed, and the end cut", data[:len(data)-100]); len(got.missed) > 0 {
				t.Errorf("bytes %v of the header of %s: %v", field, name, got)
			}
		}
	}
}

// A badDisk fails to read the sectors in [start, end).
type badDisk struct {
	data       []byte
	start, end int64
	failures   int
}

func (d *badDisk) ReadAt(p []byte, offset int64) (int, error) {
	if offset < d.end && offset+int64(len(p)) > d.start {
		d.failures++
		return 0, errors.New("input/output error")
	}
	return bytes.NewReader(d.data).ReadAt(p, offset)
}

func TestReadErrorsAreDamage(t *testing.T) {
	eachSample(t, 5, func(t *testing.T, s *sample, random *rand.Rand) {
		for _, at := range s.places(random, s.effort(16)) {
			disk := &badDisk{data: s.data, start: int64(at) &^ 511}
			disk.end = disk.start + 512
			damage := fmt.Sprintf("the sector at %d unreadable", disk.start)
			got := s.salvageFrom(t, damage, disk, len(s.data))
			s.wantUntouched(t, damage, got, int(disk.start), int(disk.end))
			if disk.failures > 40 || (disk.failures > 0) != strings.Contains(strings.Join(got.Damage(), ""), "input/output error") {
				t.Fatalf("%s, %s: %d failed reads, and %q", s.name, damage, disk.failures, strings.Join(got.Damage(), ""))
			}
		}
	})
}

// Several kinds of damage at once promise nothing but that no wrong byte is vouched for.
func TestMuchDamage(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 6))
	for _, s := range smallSamples() {
		for round := range s.places(random, s.effort(60)) {
			data := slices.Clone(s.data)
			for range 2 + random.IntN(4) {
				at := 60 + random.IntN(len(data)-60)
				end := min(len(data), at+1+random.IntN(600))
				switch random.IntN(4) {
				case 0:
					clear(data[at:end])
				case 1:
					data = slices.Insert(data, at, slices.Clone(data[at:end])...)
				case 2:
					data = slices.Delete(data, at, end)
				case 3:
					data[at] ^= 1 << random.IntN(8)
				}
			}
			s.salvage(t, fmt.Sprint("round ", round), data)
		}
	}
}
