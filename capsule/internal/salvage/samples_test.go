package salvage_test

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/salvage"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

func seed(name string) []byte {
	sum := sha256.Sum256([]byte(name))
	return sum[:]
}

var (
	originator = ed25519.NewKeyFromSeed(seed("originator"))
	identity   = testenv.Must(crypt.NewIdentity(seed("recipient"))) // as in package capsule, whose stored capsules are used here
	encrypted  = capsule.SealOptions{Recipients: []crypt.Recipient{identity.Recipient()}}
)

func noise(size int) []byte {
	data := make([]byte, size)
	testenv.Must(rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(data))
	return data
}

func sealSources(opts capsule.SealOptions, sources ...evidence.Source) []byte {
	opts.Signer = originator
	payload := testenv.Must(evidence.Collect(context.Background(), evidence.Options{}, sources...))
	var out bytes.Buffer
	testenv.Must(capsule.SealTo(context.Background(), &out, capsule.Contents{Payload: payload}, opts))
	return out.Bytes()
}

// A sample is an intact capsule, with all that may rightly be said of it.
type sample struct {
	name       string
	data       []byte
	identities []*crypt.Identity
	id         manifest.ID
	encrypted  bool
	inner      []byte // the plaintext, if it is encrypted
	// The entries of the outermost layer, and of the inner one if there is one.
	entries, innerEntries []zipfile.Found
	// right has the content of each file, under its own name and as it is stored.
	right map[string][][]byte
	// files has both names of each file of the payload.
	files [][2]string
}

func newSample(name string, data []byte, identities ...*crypt.Identity) *sample {
	s := &sample{name: name, data: data, identities: append(identities, identity), right: map[string][][]byte{}}
	ctx := context.Background()
	r := testenv.Must(capsule.Open(ctx, bytes.NewReader(data), int64(len(data)), capsule.Options{Identities: s.identities}))
	s.id, s.encrypted = r.Report.ID, r.Report.Encrypted
	stored := s.storedEntries()
	s.entries = entriesOf(data)
	if s.encrypted {
		s.innerEntries = entriesOf(s.inner)
	}
	for _, it := range r.Items() {
		if !it.Stored() {
			continue
		}
		var content bytes.Buffer
		testenv.Do(r.Copy(ctx, &content, it))
		s.right[it.Name] = append(s.right[it.Name], content.Bytes())
		s.right[it.Entry] = append(s.right[it.Entry], stored[it.Entry])
		if strings.HasPrefix(it.Name, "payload/") {
			s.files = append(s.files, [2]string{it.Name, it.Entry})
		}
	}
	return s
}

// storedEntries reads the layer that holds the files with Go's own ZIP reader.
func (s *sample) storedEntries() map[string][]byte {
	entries := unzip(s.data)
	if !s.encrypted {
		return entries
	}
	metadata := testenv.Must(crypt.ParseMetadata(entries["skills/decryption/decryption.json"]))
	key, err := metadata.Unwrap(manifest.V06, s.identities...)
	if err != nil {
		key = testenv.Must(metadata.Unwrap(manifest.V07, s.identities...))
	}
	s.inner = entries["content.enc"][:len(entries["content.enc"])-crypt.TagSize]
	testenv.Do(key.DecryptUnauthenticated(s.inner, 0))
	return unzip(s.inner)
}

func unzip(data []byte) map[string][]byte {
	entries := map[string][]byte{}
	for _, f := range testenv.Must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		entries[f.Name] = testenv.Must(io.ReadAll(testenv.Must(f.Open())))
	}
	return entries
}

// entriesOf returns the entries of an intact archive, in the order of their data.
func entriesOf(data []byte) []zipfile.Found {
	remains := testenv.Must(zipfile.Salvage(context.Background(), bytes.NewReader(data), int64(len(data)), ""))
	return testenv.Must(remains.Entries, remains.Fault)
}

// header returns a local header, as hostile content may hold one.
func header(name string, flags uint16, size uint32) []byte {
	fixed := []any{uint32(0x04034b50), uint16(10), flags, uint16(0), uint32(0), uint32(0), size, size, uint16(len(name)), uint16(0), []byte(name)}
	var out []byte
	for _, field := range fixed {
		out = testenv.Must(binary.Append(out, binary.LittleEndian, field))
	}
	return out
}

// withDescriptor appends a descriptor that is right for content.
func withDescriptor(content []byte) []byte {
	size := uint32(len(content))
	return testenv.Must(binary.Append(content, binary.LittleEndian, []uint32{0x08074b50, crc32.ChecksumIEEE(content), size, size}))
}

// nestedCapsule is by the same originator, and has other content under a name that the samples use too.
var nestedCapsule = sync.OnceValue(func() []byte {
	return sealSources(capsule.SealOptions{}, evidence.Bytes("b.log", []byte("the stored capsule's file\n")), evidence.Bytes("nested-only", []byte("x")))
})

func hostileSources() []evidence.Source {
	signatures := slices.Concat(
		header("payload/huge", 0, 1<<30), header("payload/open", 8, 0), header("provenance/envelope.json", 0, 0),
		bytes.Repeat([]byte("PK\x03\x04PK\x01\x02PK\x05\x06PK\x07\x08"), 4))
	return []evidence.Source{
		evidence.Bytes("a.capsule", nestedCapsule()),
		evidence.Bytes("b.log", bytes.Repeat([]byte("an invented log line\n"), 20)),
		evidence.Bytes("c\xff\\odd", []byte("odd")),
		evidence.Bytes("d-signatures", signatures),
		evidence.Bytes("e-empty", nil),
		evidence.Bytes("f.bin", noise(300)),
	}
}

// smallSamples are the streamed layout with hostile content, and the layouts of earlier releases.
var smallSamples = sync.OnceValue(func() []*sample {
	compressed := encrypted
	compressed.Compress, compressed.Version = true, manifest.V07
	withEncrypted := append(hostileSources(), evidence.Bytes("g.capsule", sealSources(encrypted, evidence.Bytes("nested-only", []byte("y")))))
	samples := []*sample{
		newSample("encrypted", sealSources(encrypted, hostileSources()...)),
		newSample("compressed and encrypted", sealSources(compressed, hostileSources()...)),
		newSample("plain", sealSources(capsule.SealOptions{}, withEncrypted...)),
	}
	release := filepath.Join(testenv.Root, "testdata", "releases", "0.2.0")
	lab := testenv.Must(testenv.Must(keyfile.Parse(testenv.Must(os.ReadFile(filepath.Join(release, "lab")))))[0].Identities())
	for _, pattern := range []string{filepath.Join(testenv.Root, "capsule", "testdata", "0.1.0-*.capsule"), filepath.Join(release, "*.capsule")} {
		for _, path := range testenv.Must(filepath.Glob(pattern)) {
			samples = append(samples, newSample(filepath.Base(path), testenv.Must(os.ReadFile(path)), lab...))
		}
	}
	return samples
})

// largeSamples have entries with descriptors, of which one has no size in its
// header and holds a false descriptor, a capsule, and a header that claims the rest.
var largeSamples = sync.OnceValue(func() []*sample {
	sources := func() []evidence.Source {
		stream := slices.Concat(withDescriptor(noise(1<<20+5)), nestedCapsule(), header("payload/huge", 0, 1<<30), noise(100))
		return []evidence.Source{
			evidence.Bytes("a.log", []byte("first\n")), evidence.Reader("b-stream", bytes.NewReader(stream)),
			evidence.Bytes("c.bin", noise(1<<20+7)), evidence.Bytes("d.log", []byte("last\n")),
		}
	}
	return []*sample{newSample("large and encrypted", sealSources(encrypted, sources()...)), newSample("large", sealSources(capsule.SealOptions{}, sources()...))}
})

// A result is what a salvage gave.
type result struct {
	*salvage.Capsule
	verified   map[string][]byte
	unverified []string
	missed     []string // the files of the payload that are not verified
}

func examine(ctx context.Context, r io.ReaderAt, size int, identities []*crypt.Identity) (*result, error) {
	found, err := salvage.Examine(ctx, r, int64(size), salvage.Options{
		Identities: func() ([]*crypt.Identity, error) { return identities, nil }, Meter: new(pipeline.Meter),
	})
	if err != nil {
		return nil, err
	}
	got := &result{Capsule: found}
	got.verified, got.unverified, err = found.Preview(ctx)
	return got, err
}

// salvage salvages damaged data, and fails if anything wrong is vouched for.
func (s *sample) salvage(t testing.TB, damage string, data []byte) *result {
	t.Helper()
	return s.salvageFrom(t, damage, bytes.NewReader(data), len(data))
}

func (s *sample) salvageFrom(t testing.TB, damage string, r io.ReaderAt, size int) *result {
	t.Helper()
	got, err := examine(t.Context(), r, size, s.identities)
	if err != nil {
		t.Fatalf("%s, %s: %v", s.name, damage, err)
	}
	for _, v := range got.Vouchers {
		if v.Claims.ID != s.id {
			t.Fatalf("%s, %s: another capsule's envelope vouches", s.name, damage)
		}
	}
	for name, content := range got.verified {
		if !slices.ContainsFunc(s.right[name], func(right []byte) bool { return bytes.Equal(right, content) }) || len(got.Vouchers) == 0 {
			t.Fatalf("%s, %s: %q is verified, but wrong", s.name, damage, name)
		}
	}
	for _, names := range s.files {
		_, byName := got.verified[names[0]]
		_, asStored := got.verified[names[1]]
		if !byName && !asStored {
			got.missed = append(got.missed, names[0])
		}
	}
	return got
}

func (r *result) String() string {
	return fmt.Sprintf("verified %q, unverified %q, damage %q", slices.Sorted(maps.Keys(r.verified)), r.unverified, r.Damage())
}
