// Package testenv gives tests what lies outside the repository. What is absent
// skips the test, except under CI, where it fails it.
package testenv

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Root is the top of the repository. It is found once, before any test changes its folder.
var Root = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Absent ends a test that lacks something it needs.
func Absent(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("needs %s, which CI must provide", what)
	}
	t.Skipf("needs %s", what)
}

// Shared returns the path of a file of reference material, in ../shared beside the repository.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(filepath.Dir(Root), "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Absent(t, "../shared/"+name)
	}
	return path
}

// ReadShared returns the content of a Shared file.
func ReadShared(t testing.TB, name string) []byte {
	t.Helper()
	return Must(os.ReadFile(Shared(t, name)))
}

// Vectors decodes a JSON file under ../shared/vectors.
func Vectors[T any](t testing.TB, name string) (v T) {
	t.Helper()
	if err := json.Unmarshal(ReadShared(t, "vectors/"+name), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

// Wycheproof returns the cases of a Wycheproof file, of which there must be count.
func Wycheproof(t testing.TB, name string, count int) (cases []Case) {
	t.Helper()
	for _, group := range Vectors[struct {
		TestGroups []struct {
			PublicKey struct{ PK Hex }
			Tests     []Case
		}
	}](t, "wycheproof/"+name+"_test.json").TestGroups {
		for _, c := range group.Tests {
			c.GroupKey = group.PublicKey.PK
			cases = append(cases, c)
		}
	}
	if len(cases) != count {
		t.Fatalf("%s has %d cases, want %d", name, len(cases), count)
	}
	return cases
}

// A Case has the members of all four kinds of Wycheproof case.
type Case struct {
	ID                         int `json:"tcId"`
	Result                     string
	Key, IV, AAD, Msg, CT, Tag Hex
	Public, Private, Shared    Hex
	IKM, Salt, Info, OKM       Hex
	Size                       int
	Sig, GroupKey              Hex
}

// Hex is bytes that JSON holds in hex.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

// Command prepares an outside program.
func Command(t testing.TB, name string, args ...string) *exec.Cmd {
	t.Helper()
	SkipUnderWine(t, "this test needs the program "+name)
	if _, err := exec.LookPath(name); err != nil {
		Absent(t, "the program "+name)
	}
	return exec.CommandContext(t.Context(), name, args...)
}

// Output runs cmd, which must succeed, and returns its standard output.
func Output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// Run is Output of Command.
func Run(t testing.TB, name string, args ...string) string {
	t.Helper()
	return Output(t, Command(t, name, args...))
}

// Must is for setting up: it panics on an error that is not under test.
func Must[T any](v T, err error) T {
	Do(err)
	return v
}

// Do is Must for a step without a result.
func Do(err error) {
	if err != nil {
		panic(err)
	}
}

// WriteFiles creates files under dir, with their folders.
func WriteFiles(dir string, files map[string]string) {
	for name, content := range files {
		path := filepath.Join(dir, name)
		Do(os.MkdirAll(filepath.Dir(path), 0o755))
		Do(os.WriteFile(path, []byte(content), 0o644))
	}
}
