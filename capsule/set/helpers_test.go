package set_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
)

const mebibyte = 1 << 20

func testKey(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

var (
	originator  = testKey("originator")
	identity    = testenv.Must(crypt.IdentityOf(testKey("lab")))
	recipients  = []crypt.Recipient{identity.Recipient()}
	asRecipient = capsule.Options{Identities: []*crypt.Identity{identity}}
)

func noise(size int) []byte {
	data := make([]byte, size)
	testenv.Must(rand.NewChaCha8([32]byte{byte(size), byte(size >> 20)}).Read(data))
	return data
}

func trySeal(dir string, opts set.SealOptions, walk evidence.Options, sources ...evidence.Source) (*set.Sealed, error) {
	if opts.Signer == nil {
		opts.Signer = originator
	}
	if opts.VolumeSize == 0 {
		opts.VolumeSize = set.MinVolumeSize
	}
	return set.Seal(context.Background(), set.Dir(dir), testenv.Must(evidence.NewWalker(walk, sources...)), capsule.Contents{}, opts)
}

// seal returns the folder of a new set with the smallest volumes.
func seal(t *testing.T, opts capsule.SealOptions, sources ...evidence.Source) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "set")
	testenv.Must(trySeal(dir, set.SealOptions{SealOptions: opts}, evidence.Options{}, sources...))
	return dir
}

// sealOne writes an ordinary capsule.
func sealOne(path string, opts capsule.SealOptions, sources ...evidence.Source) {
	if opts.Signer == nil {
		opts.Signer = originator
	}
	var out bytes.Buffer
	payload := testenv.Must(evidence.Collect(context.Background(), evidence.Options{}, sources...))
	testenv.Must(capsule.SealTo(context.Background(), &out, capsule.Contents{Payload: payload}, opts))
	testenv.WriteFiles(filepath.Dir(path), map[string]string{filepath.Base(path): out.String()})
}

func bind(dir string) (*set.Sealed, error) {
	return set.Bind(context.Background(), set.Dir(dir), set.BindOptions{SealOptions: capsule.SealOptions{Signer: originator}})
}

// verify also checks that the error and the verdict agree.
func verify(t *testing.T, dir string, opts capsule.Options) *capsule.Report {
	t.Helper()
	report, err := set.Verify(t.Context(), set.Dir(dir), set.VerifyOptions{Options: opts})
	_, rejected := errors.AsType[*capsule.VerifyError](err)
	if report == nil || rejected != (err != nil) || rejected == (report.Verdict == capsule.Valid) || rejected != (len(report.Problems) > 0) {
		t.Fatalf("got %+v, %v", report, err)
	}
	return report
}

// problems sums up a report as "volume:code", without repeats.
func problems(r *capsule.Report) string {
	var all []string
	for _, p := range r.Problems {
		all = append(all, p.Volume+":"+p.Code)
	}
	return strings.Join(slices.Compact(all), " ")
}

func tryExtract(t *testing.T, dir string, paths ...string) (out string, result *capsule.Extracted, err error) {
	out = filepath.Join(t.TempDir(), "out")
	result, err = set.Extract(t.Context(), set.Dir(dir), out, capsule.ExtractOptions{Options: asRecipient, Paths: paths, Patterns: true})
	return out, result, err
}

func extract(t *testing.T, dir string, paths ...string) string {
	t.Helper()
	out, _, err := tryExtract(t, dir, paths...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// wantRefused fails unless the set has just these problems, and gives nothing.
func wantRefused(t *testing.T, dir, want string) {
	t.Helper()
	if report := verify(t, dir, asRecipient); report.Verdict != capsule.Invalid || problems(report) != want {
		t.Errorf("%s: %s, want %s\n%v", report.Verdict, problems(report), want, report.Problems)
	}
	out, _, err := tryExtract(t, dir)
	if _, statErr := os.Stat(out); err == nil || !errors.Is(statErr, fs.ErrNotExist) {
		t.Errorf("extraction gave %v, and its folder %v", err, statErr)
	}
	if _, err := set.Open(t.Context(), set.Dir(dir), asRecipient); err == nil {
		t.Error("the set opens")
	}
}

// describeTree lists every item below dir with its content, mode and time.
func describeTree(dir string) string {
	var lines []string
	testenv.Do(filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		testenv.Do(err)
		info := testenv.Must(d.Info())
		line := fmt.Sprint(path[len(dir):], " ", info.Mode())
		switch {
		case d.Type().IsRegular():
			line += fmt.Sprintf(" %v %x", info.ModTime().UnixNano(), sha256.Sum256(testenv.Must(os.ReadFile(path))))
		case d.IsDir():
			line += fmt.Sprint(" ", info.ModTime().UnixNano())
		default:
			line += " " + testenv.Must(os.Readlink(path))
		}
		lines = append(lines, line)
		return nil
	}))
	return strings.Join(lines, "\n")
}

func wantSameTree(t *testing.T, got, want string) {
	t.Helper()
	if a, b := describeTree(got), describeTree(want); a != b {
		t.Errorf("got\n%.3000s\nwant\n%.3000s", a, b)
	}
}

func list(dir string) (names []string) {
	for _, e := range testenv.Must(os.ReadDir(dir)) {
		names = append(names, e.Name())
	}
	return names
}

func wantWithinSize(t *testing.T, dir string) {
	t.Helper()
	for _, name := range list(dir) {
		if size := testenv.Must(os.Stat(filepath.Join(dir, name))).Size(); size > set.MinVolumeSize {
			t.Errorf("%s has %d bytes", name, size)
		}
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

// copyOf returns a folder that a test may damage.
func copyOf(t *testing.T, dir string) string {
	copied := filepath.Join(t.TempDir(), "copy")
	testenv.Do(os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// fillsManyVolumes marks a test that takes long, because no volume can be small.
func fillsManyVolumes(t *testing.T) {
	if testing.Short() {
		t.Skip("fills many volumes")
	}
	t.Parallel()
}
