package evidence_test

import (
	"bytes"
	"crypto"
	"crypto/md5"
	"crypto/sha1"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func noise(size int) []byte {
	data := make([]byte, size)
	testenv.Must(rand.NewChaCha8([32]byte{}).Read(data))
	return data
}

// failingDisk fails every read that touches a bad sector, as often as failures says for it.
type failingDisk struct {
	fstest.MapFS
	failures map[int64]int
}

type failingFile struct {
	fs.File
	failures map[int64]int
	offset   int64
}

func (d failingDisk) Open(name string) (fs.File, error) {
	f, err := d.MapFS.Open(name)
	return &failingFile{File: f, failures: d.failures}, err
}

func (f *failingFile) Read(p []byte) (int, error) {
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	return n, err
}

func (f *failingFile) ReadAt(p []byte, offset int64) (int, error) {
	for sector := offset / 512; sector*512 < offset+int64(len(p)); sector++ {
		if f.failures[sector] > 0 {
			f.failures[sector]--
			return 0, syscall.EIO
		}
	}
	return f.File.(io.ReaderAt).ReadAt(p, offset)
}

func TestBadSectorsBecomeZeros(t *testing.T) {
	const size, always = 1<<20 + 100, 1 << 30
	var scattered []evidence.Range // too many for a line of the inventory
	for sector := int64(0); sector < 1000; sector += 2 {
		scattered = append(scattered, evidence.Range{Offset: sector * 512, Length: 512})
	}
	for _, bad := range [][]evidence.Range{
		nil,
		{{Offset: 0, Length: 512}},
		{{Offset: 5120, Length: 1536}, {Offset: 1 << 19, Length: 512}, {Offset: 1 << 20, Length: 100}},
		{{Offset: 0, Length: size}},
		scattered,
	} {
		want := noise(size)
		disk := failingDisk{fstest.MapFS{"disk": {Data: noise(size)}}, map[int64]int{1501: 2}} // a retry reads that one
		for _, r := range bad {
			clear(want[r.Offset:][:r.Length])
			for offset := r.Offset; offset < r.Offset+r.Length; offset += 512 {
				disk.failures[offset/512] = always
			}
		}
		c := mustCollect(t, evidence.Options{KeepGoing: true, Hashes: []crypto.Hash{crypto.MD5}}, evidence.FS("ev", disk))
		if readItem(t, c, c.Items[1]) != string(want) {
			t.Errorf("%d ranges: the content is wrong", len(bad))
		}
		it, sum := throughStorage(c.Inventory()).Items[1], md5.Sum(want)
		if !slices.Equal(it.UnreadableRanges(), bad) || (it.Status == evidence.Partial) != (bad != nil) || !bytes.Equal(it.Sum(crypto.MD5), sum[:]) {
			t.Errorf("%d ranges: got %d, and %+v", len(bad), len(it.UnreadableRanges()), it)
		}

		if bad != nil {
			c = mustCollect(t, evidence.Options{}, evidence.FS("ev", disk))
			if _, err := io.ReadAll(testenv.Must(c.Open(t.Context(), c.Items[1]))); !errors.Is(err, syscall.EIO) {
				t.Errorf("without KeepGoing: %v", err)
			}
		}
	}
}

// throughStorage encodes and decodes an inventory, with its attachments.
func throughStorage(inventory *evidence.Inventory) *evidence.Inventory {
	var encoded bytes.Buffer
	testenv.Do(inventory.Encode(&encoded))
	entries := map[string][]byte{}
	for name, content := range inventory.Attachments() {
		entries[name] = content
	}
	decoded := testenv.Must(evidence.Decode(&encoded))
	testenv.Do(decoded.LoadAttachments(func(entry string, _ int64) ([]byte, error) { return entries[entry], nil }))
	return decoded
}

func TestFurtherHashes(t *testing.T) {
	opts := evidence.Options{Hashes: []crypto.Hash{crypto.SHA1, crypto.SHA256, crypto.MD5, crypto.SHA1}}
	for _, size := range []int{0, 100, 5<<20 + 3} {
		data := noise(size)
		c := mustCollect(t, opts, evidence.Bytes("a", data))
		readItem(t, c, c.Items[0])
		it, wantMD5, wantSHA1 := throughStorage(c.Inventory()).Items[0], md5.Sum(data), sha1.Sum(data)
		if !bytes.Equal(it.Sum(crypto.MD5), wantMD5[:]) || !bytes.Equal(it.Sum(crypto.SHA1), wantSHA1[:]) {
			t.Errorf("%d bytes: %x, %x", size, it.Sum(crypto.MD5), it.Sum(crypto.SHA1))
		}
	}
	if _, err := evidence.Collect(t.Context(), evidence.Options{Hashes: []crypto.Hash{crypto.SHA512}}); err == nil {
		t.Error("a hash that cannot be stored was accepted")
	}
}

func TestMalformedMembersAreRefused(t *testing.T) {
	line := func(members string) io.Reader {
		return strings.NewReader(`{"version":1}` + "\n" + `{"name":"payload/a","type":"file","status":"partial","size":1000,"sha256":"` + strings.Repeat("0", 64) + `",` + members + "}\n")
	}
	testenv.Must(evidence.Decode(line(`"xattrs":{"user.%FF":""},"unreadable_ranges":[{"offset":0,"length":1000}],"inode":18446744073709551615`)))
	for _, members := range []string{
		`"md5":"00"`, `"sha1":"` + strings.Repeat("A", 40) + `"`, `"atime":"yesterday"`, `"inode":-1`,
		`"xattrs":[]`, `"xattrs":{"a":1}`, `"xattrs":{"a":"!"}`, `"xattrs":{"":""}`, `"xattrs":{"a%00":""}`, `"xattrs":{"a":"","a":""}`, `"xattrs":"manifest.json"`,
		`"unreadable_ranges":[1]`, `"unreadable_ranges":[{"offset":-1,"length":1}]`, `"unreadable_ranges":[{"offset":999,"length":2}]`,
		`"unreadable_ranges":[{"offset":5,"length":5},{"offset":9,"length":1}]`, `"unreadable_ranges":[{"offset":1,"length":9223372036854775807}]`,
	} {
		if _, err := evidence.Decode(line(members)); err == nil {
			t.Errorf("%s was accepted", members)
		}
	}
	inventory := testenv.Must(evidence.Decode(line(`"xattrs":"x-evidence/attachments/` + strings.Repeat("0", 64) + `.json"`)))
	err := inventory.LoadAttachments(func(string, int64) ([]byte, error) { return []byte("{}"), nil })
	if err == nil || !strings.Contains(err.Error(), "does not have the hash") {
		t.Errorf("got %v", err)
	}
	if inventory.Items[0].AttributesError() == "" {
		t.Error("an item whose attachment is lost passes for one without attributes")
	}
}
