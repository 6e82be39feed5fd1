package capsule_test

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func setAttribute(t *testing.T, path, name, value string) {
	err := unix.Setxattr(path, name, []byte(value), 0)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EPERM) {
		t.Skipf("this file system or user cannot set %s: %v", name, err)
	}
	testenv.Do(err)
}

func attribute(path, name string) string {
	value := make([]byte, 64<<10)
	n, _ := unix.Getxattr(path, name, value)
	return string(value[:max(n, 0)])
}

func extractWith(t *testing.T, data []byte, dir string, opts capsule.ExtractOptions) (reasons string) {
	opts.Options = asRecipient
	return fmt.Sprint(testenv.Must(capsule.Extract(t.Context(), bytes.NewReader(data), int64(len(data)), dir, opts)).Shortfalls)
}

func modeOf(path string) fs.FileMode { return testenv.Must(os.Stat(path)).Mode().Perm() }

func TestUserAttributesComeBack(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.WriteFiles("ev", map[string]string{"download": "x"})
	for _, path := range []string{"ev", "ev/download"} {
		setAttribute(t, path, "user.xdg.origin.url", "https://example.com/invented")
		setAttribute(t, path, "user.\xff\n", "\x00\xff")
	}
	testenv.Do(os.Chmod("ev/download", 0o400))
	if reasons := extractWith(t, mustSeal(collect(evidence.Path("ev")), capsule.SealOptions{}), "out", capsule.ExtractOptions{}); reasons != "[]" {
		t.Error(reasons)
	}
	for _, path := range []string{"out/payload/ev", "out/payload/ev/download"} {
		if attribute(path, "user.xdg.origin.url") != "https://example.com/invented" || attribute(path, "user.\xff\n") != "\x00\xff" {
			t.Errorf("%s lost an attribute", path)
		}
	}
}

func TestOtherAttributesAreOnlyReported(t *testing.T) {
	const netRaw = "AQAAAgAgAAAAAAAAAAAAAAAAAAA="
	attributes := object{"security.capability": netRaw, "trusted.overlay.opaque": "eQ==", "user." + strings.Repeat("n", 300): ""}
	f := inventoried(map[string]string{"payload/ping": "x"}, fileItem("payload/ping", "x", object{"mode": "0755", "uid": os.Getuid(), "gid": os.Getgid(), "xattrs": attributes}))
	dir := t.TempDir()
	reasons := extractWith(t, f.build(), dir, capsule.ExtractOptions{SameOwner: true})
	if !strings.Contains(reasons, `"security.capability", "trusted.overlay.opaque"`) || !strings.Contains(reasons, "did not take") {
		t.Error(reasons)
	}
	if attribute(dir+"/payload/ping", "security.capability")+attribute(dir+"/payload/ping", "trusted.overlay.opaque") != "" {
		t.Error("an attribute of the system was set")
	}
}

func TestAccessIsNeverWiderThanOnTheSource(t *testing.T) {
	t.Chdir(t.TempDir())
	cases := []struct {
		list       string
		withoutACL fs.FileMode
	}{
		{"u::rw,u:4242:rw,g::-,o::-", 0o600},
		{"u::rw,u:4242:rw,g::r,o::r", 0o644},
		{"u::rw,u:4242:-,g::r,o::r", 0o600}, // one user is shut out
		{"u::rw,g:4242:-,g::r,o::r", 0o640},
		{"u::rw,u:4242:rw,g::rw,m::r,o::rw", 0o644},
	}
	for i, c := range cases {
		testenv.WriteFiles("ev", map[string]string{fmt.Sprint(i): ""})
		testenv.Run(t, "setfacl", "--set", c.list, fmt.Sprint("ev/", i))
	}
	testenv.WriteFiles("ev", map[string]string{"plain": "", "shared/plain": ""})
	testenv.Run(t, "setfacl", "-d", "-m", "u:4242:rwx", "ev/shared")
	data := mustSeal(collect(evidence.Path("ev")), capsule.SealOptions{})
	// What the destination would pass on must not reach the evidence either.
	testenv.Run(t, "setfacl", "-d", "-m", "u:4343:rwx", ".")

	reasons := extractWith(t, data, "out", capsule.ExtractOptions{})
	for i, c := range cases {
		if got := modeOf(fmt.Sprint("out/payload/ev/", i)); got != c.withoutACL || !strings.Contains(reasons, fmt.Sprintf("ev/%d restored without its access control list", i)) {
			t.Errorf("%s: got mode %v, and %s", c.list, got, reasons)
		}
	}
	if lists := testenv.Run(t, "getfacl", "-Rs", "out/payload/ev"); strings.TrimSpace(lists) != "" {
		t.Errorf("these lists were set:\n%s", lists)
	}

	reasons = extractWith(t, data, "same", capsule.ExtractOptions{SameOwner: true})
	for _, name := range []string{"", "0", "1", "2", "3", "4", "plain", "shared", "shared/plain"} {
		if want, got := testenv.Run(t, "getfacl", "-c", "ev/"+name), testenv.Run(t, "getfacl", "-c", "same/payload/ev/"+name); got != want || reasons != "[]" {
			t.Errorf("%s: %s\ngot:\n%s\nwant:\n%s", name, reasons, got, want)
		}
	}
}

func TestAListThatIsNotUnderstoodLeavesTheOwnerAlone(t *testing.T) {
	for _, members := range []object{
		{"xattrs": object{"system.posix_acl_access": "AgAA"}}, {"xattrs": object{"system.nfs4_acl": "AAAA"}}, {"xattrs_error": "input/output error"},
	} {
		members["mode"], members["uid"], members["gid"] = "0666", os.Getuid(), os.Getgid()
		dir := t.TempDir()
		reasons := extractWith(t, inventoried(map[string]string{"payload/b": ""}, fileItem("payload/b", "", members)).build(), dir, capsule.ExtractOptions{SameOwner: true})
		if got := modeOf(dir + "/payload/b"); got != 0o600 || !strings.Contains(reasons, "restored with mode 0600") {
			t.Errorf("%v: got %v, and %s", members, got, reasons)
		}
	}
}

// inMemory returns a folder on tmpfs, which holds larger attributes than ext4.
func inMemory(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "capsule-test-")
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { testenv.Do(os.RemoveAll(dir)) })
	return dir
}

func TestLargeAttributesSurviveAHandOverAndAnOlderRelease(t *testing.T) {
	t.Chdir(inMemory(t))
	large := string(noise(60_000))
	testenv.WriteFiles("ev", map[string]string{"a": string(prose(3 << 20)), "b": ""})
	setAttribute(t, "ev/a", "user.large", large)
	setAttribute(t, "ev/b", "user.large", large)
	testenv.Do(os.Symlink("ev/b", "link"))
	opts := evidence.Options{Hashes: []crypto.Hash{crypto.MD5, crypto.SHA1}}
	payload := testenv.Must(evidence.Collect(t.Context(), opts, evidence.KeepPaths("ev", "link")))
	data := mustSeal(capsule.Contents{Payload: payload}, capsule.SealOptions{Compress: true})

	var successor capsule.Buffer
	testenv.Must(capsule.Rewrap(t.Context(), &successor, open(data), capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: originator}}))
	for _, name := range []string{"payload/ev/a", "payload/link"} {
		before, after := testenv.Must(open(data).Find(name)), testenv.Must(open(successor.Bytes()).Find(name))
		if !reflect.DeepEqual(before, after) || after.Sum(crypto.SHA1) == nil || after.AccessTime.IsZero() {
			t.Errorf("%s changed in the hand-over", name)
		}
	}
	extractWith(t, successor.Bytes(), "out", capsule.ExtractOptions{})
	if attribute("out/payload/ev/a", "user.large") != large || attribute("out/payload/link", "user.large") != large {
		t.Error("the attribute was lost")
	}

	testenv.Run(t, testenv.Release020(t), "extract", save(t, data), "old")
	if !bytes.Equal(testenv.Must(os.ReadFile("old/payload/ev/a")), prose(3<<20)) {
		t.Error("release 0.2.0 gave other content")
	}
}

func TestReproducibleCapsuleHasNothingOfOneCopy(t *testing.T) {
	var capsules [2][]byte
	for i := range capsules {
		path := filepath.Join(t.TempDir(), "image")
		testenv.Do(os.WriteFile(path, slices.Concat(noise(1<<20), make([]byte, i*(3<<20))), 0o600))
		testenv.Do(errors.Join(os.Truncate(path, 4<<20), os.Chtimes(path, time.Unix(int64(i), 0), time.Unix(9, 0))))
		setAttribute(t, path, "user.copy", fmt.Sprint(i))
		capsules[i] = mustSeal(collect(evidence.Path(path)), capsule.SealOptions{Compress: true, Reproducible: true, Time: time.Unix(9, 0)})
	}
	if !bytes.Equal(capsules[0], capsules[1]) {
		t.Error("the capsules differ")
	}
}

func TestCompressLooksPastARandomStart(t *testing.T) {
	t.Chdir(t.TempDir())
	image := slices.Concat(noise(1<<20), make([]byte, 16<<20))
	testenv.Do(errors.Join(os.WriteFile("sparse", noise(1<<20), 0o600), os.Truncate("sparse", 8<<20)))
	for _, source := range []evidence.Source{evidence.Path("sparse"), evidence.Bytes("large", image), evidence.Reader("stream", bytes.NewReader(image[:8<<20]))} {
		data := mustSeal(collect(source), capsule.SealOptions{Compress: true})
		if got := readFile(open(data), source.Name()); len(data) > 1<<20+64<<10 || len(got) < 8<<20 || got != string(image[:len(got)]) {
			t.Errorf("%s: a capsule of %d bytes holds %d", source.Name(), len(data), len(got))
		}
	}
}
