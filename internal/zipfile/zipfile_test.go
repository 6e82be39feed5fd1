package zipfile

import (
	"archive/zip"
	"bytes"
	"io"
	"os"
	"strings"
	"testing"

	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/testenv"
)

// What Open accepts, another reader must see alike: the same names, at the same bytes.
// Package capsule tests each refusal by its code.
func FuzzOpen(f *testing.F) {
	f.Add(testenv.Must(os.ReadFile("../../capsule/testdata/0.1.0-bound-0.7.capsule")))
	var described bytes.Buffer // with a folder, descriptors and a comment
	w := zip.NewWriter(&described)
	testenv.Must(w.Create("d/"))
	for _, name := range []string{"d/é", "a"} {
		testenv.Must(io.WriteString(testenv.Must(w.CreateHeader(&zip.FileHeader{Name: name})), "content"))
	}
	testenv.Do(w.SetComment("note"))
	testenv.Do(w.Close())
	f.Add(described.Bytes())
	e := Entry{Name: "a", Data: HeaderSize("a", UnknownSize)}
	padded := AppendHeader(nil, e)
	wide := appendCentral(bytes.Clone(padded), Entry{Name: "a", Header: max32})
	clear(wide[len(wide)-8:]) // a ZIP64 field that gives the true offset
	f.Add(appendEnd(wide, 1, int64(len(padded)), int64(len(wide))))

	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		a, err := Open(t.Context(), r, r.Size())
		summary, summaryErr := Summarize(t.Context(), r, r.Size(), "a")
		if err != nil {
			if problem.Code(err) == "" {
				t.Fatalf("a refusal without a code: %v", err)
			}
			return
		}
		if i, found := a.Find("a"); summaryErr != nil || summary.Files != len(a.Entries) || found && summary.Found["a"] != a.Entries[i] {
			t.Fatalf("the summary differs: %+v, %v", summary, summaryErr)
		}
		other, err := zip.NewReader(r, r.Size())
		if err != nil {
			t.Skip("a refusal misleads nobody:", err)
		}
		files := 0
		for _, file := range other.File {
			if strings.HasSuffix(file.Name, "/") {
				continue
			}
			files++
			i, found := a.Find(file.Name)
			if offset, _ := file.DataOffset(); !found || a.Entries[i].Data != offset || uint64(a.Entries[i].Size) != file.UncompressedSize64 {
				t.Fatalf("the other reader has %q at %d, and we have %+v", file.Name, offset, a.Entries)
			}
		}
		if files != len(a.Entries) {
			t.Fatalf("the other reader has %d files, and we have %+v", files, a.Entries)
		}
	})
}
