package capsule_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
)

// padTo returns a hook that fills a file's first line up to size bytes with spaces.
func padTo(name string, size func(files map[string]string) int) func(map[string]string) {
	return func(files map[string]string) {
		line, _, _ := strings.Cut(files[name], "\n")
		files[name] = "{" + strings.Repeat(" ", size(files)-len(line)) + files[name][1:]
	}
}

func nested(depth int) json.RawMessage {
	return json.RawMessage(strings.Repeat("[", depth) + `"]\"["` + strings.Repeat("]", depth))
}

// Each limit admits a capsule that is exactly at it, and names itself in
// refusing one that is one past it.
func TestLimitsAtTheirEdges(t *testing.T) {
	if testing.Short() {
		t.Skip("builds documents of 16 MiB")
	}
	exactly := func(n int) func(map[string]string) int { return func(map[string]string) int { return n } }
	for _, c := range []struct {
		name, area string
		limit      int
		forge      func(n int) forge
	}{
		{"path", "container", 4096, func(n int) forge { return named(strings.Repeat("a/", 2000) + strings.Repeat("a", n-4000)) }},
		{"manifest", "manifest", 16 << 20, func(n int) forge {
			return forge{files: map[string]string{`a"b`: ""}, packed: padTo(manifestFile, func(files map[string]string) int {
				return n + len(files)*128 + len(strings.Join(slices.Collect(maps.Keys(files)), "")) + len(`\`)
			})}
		}},
		{"envelope", "envelope", 16 << 20, func(n int) forge { return forge{packed: padTo(envelopeFile, exactly(n))} }},
		{"signers", "envelope", 1000, func(n int) forge {
			f := forge{signers: []forgedSigner{{"originator", originator}}, packed: replacing(envelopeFile, `"signers"`, `"sign\u0065rs"`)}
			for i := 1; i < n; i++ {
				f.signers = append(f.signers, forgedSigner{fmt.Sprint("role,", i), notary})
			}
			return f
		}},
		{"recipients", "decryption", 10_000, func(n int) forge {
			return forge{inner: &forge{}, metadata: func(m object) {
				m["key_bundles"] = append(slices.Repeat([]object{{"a": 1, "b": 2}}, n-1), m["key_bundles"].([]object)...)
			}}
		}},
		{"metadata", "decryption", 8 << 20, func(n int) forge { return forge{inner: &forge{}, indexed: padTo(metadataFile, exactly(n))} }},
		{"event", "chain", 16 << 20, func(n int) forge { return forge{indexed: padTo(chainFile, exactly(n))} }},
		{"event before CRLF", "chain", 16 << 20, func(n int) forge {
			return forge{indexed: func(files map[string]string) {
				padTo(chainFile, exactly(n))(files)
				replacing(chainFile, "\n", "\r\n")(files)
			}}
		}},
		{"inventory line", "content_index", 64 << 10, func(n int) forge {
			f := inventoried(nil)
			f.indexed = padTo(inventoryFile, exactly(n))
			return f
		}},
		{"nesting in the manifest", "manifest", 256, func(n int) forge { return forge{manifest: set(nested(n-1), "x")} }},
		{"nesting in the envelope", "envelope", 256, func(n int) forge { return forge{envelope: set(nested(n-1), "x")} }},
		{"nesting in an event", "chain", 256, func(n int) forge { return forge{events: []object{{}, {"x": nested(n - 1)}, {}}} }},
		{"nesting in the metadata", "decryption", 256, func(n int) forge { return forge{inner: &forge{}, metadata: set(nested(n-1), "x")} }},
		{"nesting in the inventory", "content_index", 256, func(n int) forge {
			return inventoried(nil, object{"name": "payload/d", "type": "dir", "x": nested(n - 1)})
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			if testing.Short() && c.limit > 1<<20 {
				t.Skip("is large")
			}
			check := func(f forge, want string) {
				t.Helper()
				r := verify(t, f.build(), asRecipient)
				if got := codes(r); (got == "") != (want == "") || !strings.HasPrefix(got, want) {
					t.Fatalf("got %q, want %q: %v", got, want, r.Problems)
				} else if want != "" && (!strings.Contains(r.Problems[0].Message, "limit") || c.name == "nesting in an event" && r.Problems[0].Event != 2) {
					t.Errorf("got %v", r.Problems[0])
				}
			}
			for n, want := range map[int]string{c.limit: "", c.limit + 1: c.area + "/limit_exceeded"} {
				f := c.forge(n)
				if check(f, want); c.limit < 1<<20 { // and as part of a layer that is screened first
					packed := f.packed
					f.packed = func(files map[string]string) {
						edit(packed, files)[manifestFile] += strings.Repeat(" ", 1<<20)
					}
					check(f, want)
				}
			}
		})
	}
}

func TestLimitsOfALaterVersionAreNotOurs(t *testing.T) {
	large := padTo(chainFile, func(map[string]string) int { return 17 << 20 })
	if r := verify(t, forge{version: "0.9", indexed: large}.build(), capsule.Options{}); r.Reason != capsule.NewerVersion {
		t.Errorf("got %v", r.Problems)
	}
	if r := verify(t, forge{files: map[string]string{inventoryFile: "{\"version\":2}\n" + strings.Repeat("x", 2<<20)}}.build(), capsule.Options{}); r.Verdict != capsule.Unsupported {
		t.Errorf("got %v", r.Problems)
	}
}

func TestEntryLimitAtItsEdge(t *testing.T) {
	if testing.Short() {
		t.Skip("makes a million entries")
	}
	var data []byte
	entries, skill := make([]zipfile.Entry, 1_000_001), capsule.Skill{"SKILL.md": nil}
	for i := range entries {
		entries[i] = zipfile.Entry{Name: fmt.Sprintf("%07d", i), Header: int64(len(data))}
		data = zipfile.AppendHeader(data, entries[i])
	}
	for count, want := range map[int]string{1_000_000: "manifest/missing_required_file envelope/missing_required_file", 1_000_001: "container/limit_exceeded"} {
		var zip capsule.Buffer
		end := entries[count-1].Header + zipfile.HeaderSize(entries[0].Name, 0)
		testenv.Must(zip.WriteAt(data[:end], 0))
		testenv.Do(zipfile.WriteDirectory(io.NewOffsetWriter(&zip, end), end, entries[:count]))
		if got := codes(verify(t, zip.Bytes(), capsule.Options{})); got != want {
			t.Errorf("%d entries: %s", count, got)
		}
	}
	// The manifest, envelope, chain, inventory, program.md and SKILL.md count too.
	for _, e := range entries[:1_000_000-6] {
		skill[e.Name] = nil
	}
	contents, opts := capsule.Contents{Skills: map[string]capsule.Skill{"s": skill}}, capsule.SealOptions{Signer: originator}
	testenv.Must(capsule.Check(t.Context(), contents, opts))
	contents.Agents = []byte("one more")
	_, err := capsule.Check(t.Context(), contents, opts)
	wantError(t, err, "1000001 entries, over the limit")
}

// holed is a file with a run of zeros in it, which fails once much of that is read.
type holed struct {
	head, tail []byte
	hole       int64
}

var errHoleRead = errors.New("the content was read")

func (h holed) ReadAt(p []byte, off int64) (int, error) {
	tailAt := int64(len(h.head)) + h.hole
	if off > 4<<20 && off < tailAt-1<<20 {
		return 0, errHoleRead
	}
	clear(p)
	copy(p, h.head[min(off, int64(len(h.head))):])
	if end := off + int64(len(p)); end > tailAt {
		copy(p[max(0, tailAt-off):], h.tail[max(0, off-tailAt):])
	}
	return len(p), nil
}

func TestEncryptedContentLimitAtItsEdge(t *testing.T) {
	const limit = 256<<30 - 64
	files := unzipped(forge{inner: &forge{}}.build())
	delete(files, blobFile)
	for size, refused := range map[int64]bool{limit: false, limit + 1: true} {
		blob := zipfile.Entry{Name: blobFile, Size: size + crypt.TagSize, Data: zipfile.HeaderSize(blobFile, size)}
		entries, file := []zipfile.Entry{blob}, holed{head: zipfile.AppendHeader(nil, blob), hole: blob.Size}
		for name, data := range files {
			e := zipfile.Entry{Name: name, Size: int64(len(data)), CRC: crc32.ChecksumIEEE(data), Header: blob.Data + blob.Size + int64(len(file.tail))}
			entries, file.tail = append(entries, e), append(zipfile.AppendHeader(file.tail, e), data...)
		}
		directory := bytes.NewBuffer(file.tail)
		testenv.Do(zipfile.WriteDirectory(directory, blob.Data+blob.Size+int64(len(file.tail)), entries))
		file.tail = directory.Bytes()
		end := blob.Data + blob.Size + int64(len(file.tail))
		for _, opts := range []capsule.Options{{}, asRecipient} {
			if r, err := capsule.Verify(t.Context(), file, end, opts); refused && (r == nil || codes(r) != "encrypted_blob/limit_exceeded") || !refused && !errors.Is(err, errHoleRead) {
				t.Errorf("%d bytes: %v", size, err)
			}
		}
	}
	huge := oddFS{MapFS: fstest.MapFS{"image": {}}, stated: limit + 1}
	if _, err := capsule.Check(t.Context(), collect(evidence.FS("ev", huge)), capsule.SealOptions{Signer: originator, Recipients: recipients}); !errors.Is(err, crypt.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}
