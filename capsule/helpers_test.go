package capsule_test

import (
	"bytes"
	"context"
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
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
)

var (
	identity    = testenv.Must(crypt.NewIdentity(recipientSecret))
	recipients  = []crypt.Recipient{identity.Recipient()}
	asRecipient = capsule.Options{Identities: []*crypt.Identity{identity}}
)

func collect(sources ...evidence.Source) capsule.Contents {
	return capsule.Contents{Payload: testenv.Must(evidence.Collect(context.Background(), evidence.Options{}, sources...))}
}

func trySeal(contents capsule.Contents, opts capsule.SealOptions) ([]byte, *capsule.Sealed, error) {
	if opts.Signer == nil {
		opts.Signer = originator
	}
	var out capsule.Buffer
	sealed, err := capsule.Seal(context.Background(), &out, contents, opts)
	if err == nil && (sealed.SHA256.String() != hexDigest(out.Bytes()) || sealed.Size != int64(len(out.Bytes()))) {
		err = errors.New("the reported size or SHA-256 is not the file's")
	}
	return out.Bytes(), sealed, err
}

func mustSeal(contents capsule.Contents, opts capsule.SealOptions) []byte {
	data, _, err := trySeal(contents, opts)
	return testenv.Must(data, err)
}

// verify also checks that the error and the verdict agree.
func verify(t testing.TB, data []byte, opts capsule.Options) *capsule.Report {
	t.Helper()
	report, err := capsule.Verify(t.Context(), bytes.NewReader(data), int64(len(data)), opts)
	_, rejected := errors.AsType[*capsule.VerifyError](err)
	if report == nil || rejected != (err != nil) || rejected == (report.Verdict == capsule.Valid) || rejected != (len(report.Problems) > 0) {
		t.Fatalf("got %+v, %v", report, err)
	}
	return report
}

func open(data []byte) *capsule.Reader {
	return testenv.Must(capsule.Open(context.Background(), bytes.NewReader(data), int64(len(data)), asRecipient))
}

func readFile(r *capsule.Reader, path string) string {
	var out strings.Builder
	testenv.Do(r.Copy(context.Background(), &out, testenv.Must(r.Find(path))))
	return out.String()
}

func extract(data []byte, dir string, paths ...string) (*capsule.Extracted, error) {
	return capsule.Extract(context.Background(), bytes.NewReader(data), int64(len(data)), dir, capsule.ExtractOptions{Options: asRecipient, Paths: paths})
}

// codes sums up the problems as "area/code", without repeats.
func codes(r *capsule.Report) string {
	var all []string
	for _, p := range r.Problems {
		code := fmt.Sprintf("%s/%s", p.Area, p.Code)
		if p.Layer == capsule.Inner {
			code = "inner:" + code
		}
		all = append(all, code)
	}
	return strings.Join(slices.Compact(all), " ")
}

// wantNothingExtracted fails unless extraction fails, and leaves nothing.
func wantNothingExtracted(t *testing.T, data []byte) error {
	t.Helper()
	parent := t.TempDir()
	_, err := extract(data, filepath.Join(parent, "new", "out"))
	if left := testenv.Must(os.ReadDir(parent)); err == nil || len(left) > 0 {
		t.Errorf("extraction gave %v, and left %v", err, left)
	}
	return err
}

func noise(size int) []byte {
	data := make([]byte, size)
	testenv.Must(rand.NewChaCha8([32]byte{byte(size)}).Read(data))
	return data
}

func prose(size int) []byte { return bytes.Repeat([]byte("an invented log line\n"), size/21+1)[:size] }

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func save(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "test.capsule")
	testenv.Do(os.WriteFile(path, data, fs.ModePerm))
	return path
}
