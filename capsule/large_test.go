package capsule_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zip"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

// sparse keeps runs of zeros off the disk.
type sparse struct{ *os.File }

func (s sparse) WriteAt(p []byte, off int64) (int, error) {
	if last := len(p) - 1; last > 4096 && p[0] == 0 && bytes.Equal(p[1:], p[:last]) {
		n, err := s.File.WriteAt(p[last:], off+int64(last))
		return last + n, err
	}
	return s.File.WriteAt(p, off)
}

func TestFileJustOver4GiB(t *testing.T) {
	if testing.Short() {
		t.Skip("hashes 4 GiB three times")
	}
	t.Parallel()
	const size = 1<<32 + 1
	dir := t.TempDir()
	image := testenv.Must(os.Create(filepath.Join(dir, "disk.img")))
	testenv.Must(image.WriteAt([]byte("!"), size-1))
	testenv.Do(image.Close())
	out := testenv.Must(os.Create(filepath.Join(dir, "large.capsule")))
	defer out.Close()
	contents := func() capsule.Contents {
		return collect(evidence.Path(image.Name()), evidence.Bytes("small", []byte("after")))
	}
	_, _, err := trySeal(contents(), capsule.SealOptions{Portable: true})
	wantError(t, err, "more than 1 GiB")
	sealed := testenv.Must(capsule.Seal(t.Context(), sparse{out}, contents(), capsule.SealOptions{Signer: originator}))

	testenv.Must(capsule.Extract(t.Context(), out, sealed.Size, filepath.Join(dir, "out"), capsule.ExtractOptions{}))
	restored, last := testenv.Must(os.Open(filepath.Join(dir, "out/payload/disk.img"))), make([]byte, 2)
	defer restored.Close()
	if n, _ := restored.ReadAt(last, size-1); string(last[:n]) != "!" || len(sealed.Warnings) != 1 {
		t.Errorf("the image ends with %q; warnings: %v", last[:n], sealed.Warnings)
	}
	other := testenv.Must(zip.NewReader(out, sealed.Size))
	for name, want := range map[string]int64{"payload/disk.img": size, "payload/small": 5} {
		if n, err := io.Copy(io.Discard, testenv.Must(other.Open(name))); n != want || err != nil {
			t.Errorf("another reader finds %d bytes in %s, %v", n, name, err)
		}
	}
	if got := testenv.Run(t, "unzip", "-p", out.Name(), "payload/small"); got != "after" {
		t.Errorf("unzip finds %q", got)
	}
	testenv.Run(t, testenv.Release020(t), "verify", out.Name())
	zipProgramsAccept(t, out.Name())
}

func Test65536EmptyFiles(t *testing.T) {
	if testing.Short() {
		t.Skip("large")
	}
	t.Parallel()
	var sources []evidence.Source
	for i := range 65536 {
		sources = append(sources, evidence.Bytes(fmt.Sprintf("%02x/%02x", i>>8, i&255), nil))
	}
	data := mustSeal(collect(sources...), capsule.SealOptions{})
	if files := open(data).Report.Payload.Files; files != 65536 || len(unzipped(data)) != files+5 {
		t.Errorf("%d files", files)
	}
	if got := testenv.Run(t, "unzip", "-tq", save(t, data)); !strings.HasPrefix(got, "No errors detected") {
		t.Error(got)
	}
}
