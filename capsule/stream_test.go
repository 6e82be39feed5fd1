package capsule_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/seal"
)

// mixedSizes has files on both sides of the size at which an entry gets a data descriptor.
func mixedSizes() capsule.Contents {
	return collect(
		evidence.Bytes("empty", nil),
		evidence.Bytes("just-small", noise(1<<20)),
		evidence.Bytes("just-large", noise(1<<20+1)),
		evidence.Bytes("log", prose(5<<20)),
		evidence.Reader("piped", bytes.NewReader(noise(3<<20))),
	)
}

func stream(t *testing.T, contents capsule.Contents, opts capsule.SealOptions) ([]byte, *capsule.Sealed) {
	t.Helper()
	opts.Signer = originator
	var out bytes.Buffer
	sealed := testenv.Must(capsule.SealTo(t.Context(), &out, contents, opts))
	if sealed.SHA256.String() != hexDigest(out.Bytes()) || sealed.Size != int64(out.Len()) {
		t.Fatal("the reported size or SHA-256 is not the stream's")
	}
	return out.Bytes(), sealed
}

// entriesOf returns the entries of a ZIP in the order of their data.
func entriesOf(data []byte) []zipfile.Entry {
	entries := testenv.Must(zipfile.Open(context.Background(), bytes.NewReader(data), int64(len(data)))).Entries
	slices.SortFunc(entries, func(a, b zipfile.Entry) int { return int(a.Data - b.Data) })
	return entries
}

// layoutOf lists the entries in order, with a star after each that has a data descriptor.
func layoutOf(data []byte) string {
	var names []string
	for _, e := range entriesOf(data) {
		if e.Descriptor {
			e.Name += "*"
		}
		names = append(names, e.Name)
	}
	return strings.Join(names, " ")
}

func TestOrderAndFormOfEntries(t *testing.T) {
	const plain = "payload/empty payload/just-small payload/just-large* payload/log* payload/piped* " +
		"x-evidence/inventory.jsonl program.md chain/events.jsonl manifest.json provenance/envelope.json"
	const outer = "skills/decryption/decryption.json manifest.json content.enc* x-evidence/decryption.json provenance/envelope.json"
	for want, opts := range map[string]capsule.SealOptions{plain: {}, outer: {Recipients: recipients}} {
		data, _ := stream(t, mixedSizes(), opts)
		if got := layoutOf(data); got != want {
			t.Errorf("a stream has %s", got)
		}
		if report := open(data).Report; len(report.Notes) > 0 {
			t.Errorf("notes: %v", report.Notes)
		}
		opts.Portable = true
		if got := layoutOf(mustSeal(mixedSizes(), opts)); got != strings.ReplaceAll(want, "*", "") {
			t.Errorf("a portable file has %s", got)
		}
		if _, sealed := stream(t, mixedSizes(), opts); len(sealed.Warnings) != 1 || !strings.Contains(sealed.Warnings[0], "ZipInputStream") {
			t.Errorf("a portable stream warns %q", sealed.Warnings)
		}
	}
}

func TestBlobOnBothSidesOfOneMiB(t *testing.T) {
	forms := map[bool]int{}
	for size := 1<<20 - 6000; size < 1<<20; size += 499 {
		data, _ := stream(t, collect(evidence.Bytes("a", noise(size))), capsule.SealOptions{Recipients: recipients})
		blob := entriesOf(data)[2]
		forms[blob.Descriptor]++
		if blob.Descriptor != (blob.Size > 1<<20) || readFile(open(data), "payload/a") != string(noise(size)) {
			t.Errorf("%d bytes gave %+v", size, blob)
		}
	}
	if len(forms) != 2 {
		t.Errorf("only one form was tried: %v", forms)
	}
}

func TestOtherProgramsAcceptAStream(t *testing.T) {
	for name, opts := range map[string]capsule.SealOptions{
		"plain": {}, "compressed": {Compress: true}, "encrypted": {Recipients: recipients},
	} {
		t.Run(name, func(t *testing.T) {
			data, _ := stream(t, mixedSizes(), opts)
			path := save(t, data)
			zipProgramsAccept(t, path)
			oracleAccepts(t, path)
			identityFile := filepath.Join(t.TempDir(), "identity")
			testenv.Do(os.WriteFile(identityFile, fmt.Appendf(nil, "%x\n", recipientSecret), 0o600))
			if got := testenv.Run(t, testenv.Release020(t), "cat", "-i", identityFile, path, "payload/piped"); got != string(noise(3<<20)) {
				t.Errorf("release 0.2.0 reads %d bytes", len(got))
			}
		})
	}
}

// zipProgramsAccept has other programs check every CRC, and bsdtar also read the ZIP from a pipe.
func zipProgramsAccept(t *testing.T, path string) {
	t.Helper()
	testenv.Run(t, "unzip", "-tq", path)
	testenv.Run(t, "7z", "t", path)
	file := testenv.Must(os.Open(path))
	defer file.Close()
	var want int64
	for _, e := range testenv.Must(zipfile.Open(t.Context(), file, testenv.Must(file.Stat()).Size())).Entries {
		want += e.Size
	}
	for _, source := range []string{path, "-"} {
		var got int64
		bsdtar := testenv.Command(t, "bsdtar", "-xOf", source)
		if source == "-" {
			bsdtar.Stdin = io.MultiReader(file) // hides the file, so that bsdtar gets a pipe
		}
		bsdtar.Stdout = pipeline.WriterFunc(func(p []byte) error {
			got += int64(len(p))
			return nil
		})
		if err := bsdtar.Run(); err != nil || got != want {
			t.Errorf("bsdtar gives %d of %d bytes from %s: %v", got, want, source, err)
		}
	}
}

var errReaderGone = errors.New("the reader has gone")

// failAfter takes so many bytes, and then fails.
type failAfter struct {
	bytes.Buffer
	limit int
}

func (w *failAfter) Write(p []byte) (int, error) {
	n, _ := w.Buffer.Write(p[:min(len(p), w.limit-w.Len())])
	if n < len(p) {
		return n, errReaderGone
	}
	return n, nil
}

func TestStreamThatBreaksNeverVerifies(t *testing.T) {
	for _, opts := range []capsule.SealOptions{{}, {Recipients: recipients}, {Compress: true}} {
		whole, _ := stream(t, mixedSizes(), opts)
		opts.Signer = originator
		for _, limit := range []int{0, 100, 1 << 20, len(whole) / 2, len(whole) - 2000, len(whole) - 30} {
			out := &failAfter{limit: limit}
			if _, err := capsule.SealTo(t.Context(), out, mixedSizes(), opts); !errors.Is(err, errReaderGone) {
				t.Errorf("failing after %d bytes: %v", limit, err)
			}
			if verify(t, out.Bytes(), capsule.Options{}).Verdict == capsule.Valid {
				t.Errorf("%d bytes are valid", limit)
			}
		}
	}
}

// endless gives zeros for ever, and counts them.
type endless struct{ read atomic.Int64 }

func (e *endless) Read(p []byte) (int, error) {
	clear(p)
	e.read.Add(int64(len(p)))
	return len(p), nil
}

func TestSealDoesNotRunAheadOfASlowReader(t *testing.T) {
	for _, opts := range []capsule.SealOptions{{Signer: originator}, {Signer: originator, Recipients: recipients}} {
		var source endless
		var written, furthestAhead int64
		slow := pipeline.WriterFunc(func(p []byte) error {
			written += int64(len(p))
			time.Sleep(time.Millisecond)
			furthestAhead = max(furthestAhead, source.read.Load()-written)
			if written > 24<<20 {
				return errReaderGone
			}
			return nil
		})
		_, err := capsule.SealTo(t.Context(), slow, collect(evidence.Reader("endless", &source)), opts)
		if !errors.Is(err, errReaderGone) || furthestAhead > 8<<20 {
			t.Errorf("the seal read %d bytes ahead, and ended with %v", furthestAhead, err)
		}
	}
}

// fixedLength is an Output that cannot be truncated.
type fixedLength struct{ capsule.Output }

func TestOutputThatWasLonger(t *testing.T) {
	parent := mustSeal(collect(evidence.Bytes("a", prose(10))), capsule.SealOptions{})
	for name, write := range map[string]func(capsule.Output) (*capsule.Sealed, error){
		"Seal": func(dst capsule.Output) (*capsule.Sealed, error) {
			return capsule.Seal(t.Context(), dst, capsule.Contents{}, capsule.SealOptions{Signer: originator})
		},
		"Rewrap": func(dst capsule.Output) (*capsule.Sealed, error) {
			return capsule.Rewrap(t.Context(), dst, open(parent), capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: originator, Portable: true}})
		},
		"Amendment.Write": func(dst capsule.Output) (*capsule.Sealed, error) {
			return testenv.Must(capsule.Amend(t.Context(), bytes.NewReader(parent), int64(len(parent)), capsule.Options{})).Write(t.Context(), dst)
		},
	} {
		file := testenv.Must(os.OpenFile(save(t, noise(100_000)), os.O_RDWR, 0))
		var buffer capsule.Buffer
		testenv.Must(buffer.WriteAt(noise(100_000), 0))
		if _, err := write(fixedLength{file}); err == nil || !strings.Contains(err.Error(), "cannot be truncated") {
			t.Errorf("%s: %v", name, err)
		}
		testenv.Must(write(file))
		testenv.Must(write(&buffer))
		testenv.Do(file.Close())
		for _, data := range [][]byte{testenv.Must(os.ReadFile(file.Name())), buffer.Bytes()} {
			if report := verify(t, data, capsule.Options{}); report.Verdict != capsule.Valid {
				t.Errorf("%s: %v", name, report.Problems)
			}
		}
	}
}

// countingReader counts the bytes that are read from it.
type countingReader struct {
	io.ReaderAt
	read atomic.Int64
}

func (r *countingReader) ReadAt(p []byte, off int64) (int, error) {
	n, err := r.ReaderAt.ReadAt(p, off)
	r.read.Add(int64(n))
	return n, err
}

func approve(a *capsule.Amendment) error {
	return a.Sign(seal.Signer{Role: "approver", Key: testKey("approver")})
}

func TestAmendToReadsOnce(t *testing.T) {
	for _, opts := range []capsule.SealOptions{{}, {Recipients: recipients}, {Compress: true}, {Portable: true, Recipients: recipients}} {
		data := mustSeal(mixedSizes(), opts)
		src := &countingReader{ReaderAt: bytes.NewReader(data)}
		var out bytes.Buffer
		sealed := testenv.Must(capsule.AmendTo(t.Context(), &out, src, int64(len(data)), capsule.Options{}, approve))
		if extra := src.read.Load() - int64(len(data)); extra > 256<<10 {
			t.Errorf("%d bytes were read twice", extra)
		}
		if signatures := open(out.Bytes()).Report.Signatures(); len(signatures) != 2 || sealed.SHA256.String() != hexDigest(out.Bytes()) {
			t.Errorf("the copy has %d signatures, and its hash is given as %s", len(signatures), sealed.SHA256)
		}
		before, after := entriesOf(data), entriesOf(out.Bytes())
		if envelope := len(before) - 1; !slices.Equal(before[:envelope], after[:envelope]) {
			t.Errorf("the entries %+v became %+v", before, after)
		}
	}
}

func TestAmendToSignsNothingThatIsDamaged(t *testing.T) {
	for _, opts := range []capsule.SealOptions{{}, {Recipients: recipients}, {Compress: true}} {
		data := mustSeal(mixedSizes(), opts)
		for _, e := range entriesOf(data) {
			if e.Size == 0 {
				continue
			}
			damaged := slices.Clone(data)
			damaged[e.Data+e.Size/2] ^= 1
			var out bytes.Buffer
			_, err := capsule.AmendTo(t.Context(), &out, bytes.NewReader(damaged), int64(len(data)), capsule.Options{}, func(*capsule.Amendment) error {
				t.Errorf("damage in %s was offered for signing", e.Name)
				return nil
			})
			if _, refused := errors.AsType[*capsule.VerifyError](err); !refused || codes(verify(t, out.Bytes(), capsule.Options{})) == "" {
				t.Errorf("damage in %s: %v", e.Name, err)
			}
		}
	}
}

func TestSealLeavesNoGoroutineBehind(t *testing.T) {
	before := runtime.NumGoroutine()
	for _, opts := range []capsule.SealOptions{{Signer: originator}, {Signer: originator, Recipients: recipients}} {
		_, err := capsule.SealTo(t.Context(), &failAfter{limit: 2 << 20}, mixedSizes(), opts)
		wantError(t, err, errReaderGone.Error())
	}
	for range 1000 { // a goroutine takes a moment to end after its last step
		if runtime.NumGoroutine() <= before {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Errorf("%d goroutines before, and %d after", before, runtime.NumGoroutine())
}

func TestReproducibleBytesAreThoseOfRelease020(t *testing.T) {
	dir := t.TempDir()
	files := map[string]string{"key": fmt.Sprintf("%x\n", originator.Seed())}
	for _, size := range []int{0, 100, 1<<20 - 1, 1 << 20, 1<<20 + 1, 3 << 20} {
		files[fmt.Sprintf("ev/%d", size)] = string(noise(size))
	}
	for i := range 6000 { // enough for an inventory of more than 1 MiB
		files[fmt.Sprintf("ev/many/%04d", i)] = "invented"
	}
	testenv.WriteFiles(dir, files)
	old := testenv.Command(t, testenv.Release020(t), "seal", "-k", "key", "-o", "old.capsule", "ev")
	old.Dir, old.Env = dir, append(os.Environ(), "SOURCE_DATE_EPOCH=1700000000")
	testenv.Output(t, old)

	data := mustSeal(collect(evidence.Path(filepath.Join(dir, "ev"))), capsule.SealOptions{Reproducible: true, Time: time.Unix(1700000000, 0)})
	if !bytes.Equal(data, testenv.Must(os.ReadFile(filepath.Join(dir, "old.capsule")))) {
		t.Error("the bytes differ")
	}
}
