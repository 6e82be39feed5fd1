package evidence_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
)

// divide reads a tree in volumes of about 2 MiB. It returns its files as they
// come back from the inventories, and all their content.
func divide(t *testing.T, opts evidence.Options, tree fs.FS) (files []*evidence.Item, content []byte, err error) {
	walker := testenv.Must(evidence.NewWalker(opts, evidence.FS(".", tree)))
	err = walker.Divide(t.Context(), evidence.VolumeOptions{Room: 3 << 20, MaxItems: 100}, func(c *evidence.Collection) error {
		for _, it := range c.Items {
			if it.Stored() {
				content = append(content, readItem(t, c, it)...)
			}
		}
		for _, it := range throughStorage(c.Inventory()).Items {
			if it.Type == evidence.File {
				files = append(files, it)
			}
		}
		return nil
	})
	return files, content, err
}

func TestBadSectorsInPiecesKeepTheirOffsets(t *testing.T) {
	const size, always = 6<<20 + 100, 1 << 30
	sound, _, err := divide(t, evidence.Options{}, fstest.MapFS{"disk": {Data: noise(size)}})
	if err != nil || len(sound) < 3 {
		t.Fatalf("%d pieces, %v", len(sound), err)
	}
	second, third := sound[1].Piece().Offset, sound[2].Piece().Offset
	var scattered []evidence.Range
	for i := range int64(2500) {
		scattered = append(scattered, evidence.Range{Offset: second + i*1024, Length: 512})
	}
	for name, bad := range map[string][]evidence.Range{
		"at both ends":                  {{Offset: 0, Length: 512}, {Offset: 6 << 20, Length: 100}},
		"where the reading ahead stops": {{Offset: 1<<20 - 512, Length: 1536}},
		"at the end of a piece":         {{Offset: second - 512, Length: 512}},
		"at the start of a piece":       {{Offset: third, Length: 512}},
		"over a whole piece":            {{Offset: second - 1024, Length: third - second + 2048}},
		"too many for one piece":        scattered,
	} {
		t.Run(name, func(t *testing.T) {
			want, disk := noise(size), failingDisk{fstest.MapFS{"disk": {Data: noise(size)}}, map[int64]int{}}
			for _, r := range bad {
				clear(want[r.Offset:][:r.Length])
				for offset := r.Offset; offset < r.Offset+r.Length; offset += 512 {
					disk.failures[offset/512] = always
				}
			}
			pieces, content, err := divide(t, evidence.Options{KeepGoing: true}, disk)
			if err != nil || !bytes.Equal(content, want) {
				t.Fatalf("the content is wrong: %d bytes, %v", len(content), err)
			}
			whole := evidence.JoinPieces(pieces)
			if whole.Status != evidence.Partial || whole.Size != size || whole.SHA256 != sha256.Sum256(want) {
				t.Errorf("the whole file is %+v", whole)
			}
			if got := whole.UnreadableRanges(); !slices.Equal(got, bad) {
				t.Errorf("got %d ranges, which start with %v", len(got), got[:min(len(got), 3)])
			}
			for _, it := range pieces {
				for _, r := range it.UnreadableRanges() {
					if it.Status != evidence.Partial || !bytes.Equal(want[it.Piece().Offset+r.Offset:][:r.Length], make([]byte, r.Length)) {
						t.Errorf("%s is %q, and has the range %v", it.Name, it.Status, r)
					}
				}
			}
		})
	}
}

func TestPiecesOfAFileWithTheLongestPath(t *testing.T) {
	fileNamed := func(base string) fs.FS {
		folders := strings.Repeat(strings.Repeat("d", 199)+"/", 20)
		folders += strings.Repeat("e", zipfile.MaxName-len("payload/"+folders+"/"+base)) + "/"
		return fstest.MapFS{folders + base: {Data: noise(4 << 20)}}
	}
	pieces, _, err := divide(t, evidence.Options{}, fileNamed(strings.Repeat("é", 15)))
	if err != nil || len(pieces) < 2 {
		t.Fatalf("%d pieces, %v", len(pieces), err)
	}
	for _, it := range pieces {
		if len(it.Entry) > zipfile.MaxName || !strings.Contains(it.Name, "/éé.piece-") {
			t.Errorf("a name of %d bytes ends in %q", len(it.Entry), it.Name[4000:])
		}
	}

	_, _, err = divide(t, evidence.Options{}, fileNamed("short"))
	if _, isItemError := errors.AsType[*evidence.ItemError](err); !isItemError {
		t.Errorf("with no room for the tag: %.100v", err)
	}
	files, _, err := divide(t, evidence.Options{KeepGoing: true}, fileNamed("short"))
	if err != nil || len(files) != 1 || !strings.Contains(files[0].Detail, "over the limit") {
		t.Errorf("under KeepGoing: %d files, %.100v", len(files), err)
	}
}
