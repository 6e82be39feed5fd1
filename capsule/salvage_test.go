package capsule_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal"
)

// A salvaged is the result of a salvage, with the folder that it wrote.
type salvaged struct {
	*capsule.Salvaged
	dir string
}

func trySalvage(t *testing.T, data []byte, opts capsule.SalvageOptions) (salvaged, error) {
	if opts.Identities == nil {
		opts.Options = asRecipient
	}
	dir := filepath.Join(t.TempDir(), "out")
	result, err := capsule.Salvage(t.Context(), bytes.NewReader(data), int64(len(data)), dir, opts)
	if _, statErr := os.Stat(dir); err != nil && statErr == nil {
		t.Errorf("%v, but the folder is there", err)
	}
	return salvaged{result, dir}, err
}

func salvageAll(t *testing.T, data []byte) salvaged {
	t.Helper()
	result, err := trySalvage(t, data, capsule.SalvageOptions{Unverified: true})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// files returns the content of each regular file below a folder of the result.
func (s salvaged) files(folder string) map[string]string {
	files, root := map[string]string{}, filepath.Join(s.dir, folder)
	_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			files[filepath.ToSlash(path[len(root)+1:])] = string(testenv.Must(os.ReadFile(path)))
		}
		return nil
	})
	return files
}

func (s salvaged) item(name string) capsule.SalvagedItem {
	return s.Items[slices.IndexFunc(s.Items, func(it capsule.SalvagedItem) bool { return it.Name == name })]
}

func (s salvaged) want(t *testing.T, verified, unverified, lost int) {
	t.Helper()
	if s.Verified != verified || s.Unverified != unverified || s.Lost != lost || len(s.files("verified/payload")) != verified {
		t.Fatalf("want %d verified, %d unverified and %d lost, but got %+v", verified, unverified, lost, s.Salvaged)
	}
}

// spoil flips a bit in the first place that holds text.
func spoil(data []byte, text string) []byte {
	data = slices.Clone(data)
	data[bytes.Index(data, []byte(text))+len(text)/2] ^= 1
	return data
}

func TestSalvageOfAHundredFiles(t *testing.T) {
	const fileSize = 20_000
	all, files := noise(100*fileSize), map[string]string{}
	var sources []evidence.Source
	for i := range 100 {
		name, content := fmt.Sprintf("%03d", i), all[i*fileSize:][:fileSize]
		files[name], sources = string(content), append(sources, evidence.Bytes(name, content))
	}
	data := mustSeal(collect(sources...), capsule.SealOptions{Recipients: recipients})
	middle := len(data) / 2 &^ 511
	for _, c := range []struct {
		name                 string
		data                 []byte
		verified, unverified int
	}{
		{"whole", data, 100, 0},
		{"a flipped bit", slices.Concat(data[:middle], []byte{data[middle] ^ 4}, data[middle+1:]), 99, 1},
		{"a zeroed sector", slices.Concat(data[:middle], make([]byte, 512), data[middle+512:]), 99, 1},
		{"the last 100 bytes lost", data[:len(data)-100], 100, 0},
		{"the last tenth lost", data[:len(data)*9/10], 0, 92},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := salvageAll(t, c.data)
			got.want(t, c.verified, c.unverified, 0)
			intact := 0
			for _, folder := range []string{"verified", "unverified"} {
				for name, content := range got.files(folder + "/payload") {
					if content == files[name] {
						intact++
					} else if folder == "verified" || len(content) == 0 {
						t.Errorf("%s/%s is wrong", folder, name)
					}
				}
			}
			if intact != c.verified+max(0, c.unverified-1) || got.Whole != (c.name == "whole") || got.Listed != (c.verified > 0) || got.Written != c.verified+c.unverified {
				t.Errorf("%d files are intact: %+v", intact, got.Salvaged)
			}
		})
	}
}

func TestSalvageRestoresAsExtractDoes(t *testing.T) {
	testenv.SkipOnWindows(t, "the capsules hold names that Windows refuses")
	for _, path := range testenv.Must(filepath.Glob("testdata/*.capsule")) {
		data, extracted := testenv.Must(os.ReadFile(path)), filepath.Join(t.TempDir(), "out")
		want := testenv.Must(extract(data, extracted))
		got := salvageAll(t, data[:len(data)-100])
		restored := func(dir string) map[string]string {
			items := testenv.Snapshot(filepath.Join(dir, "payload", "ev"))
			for _, folder := range []string{".", "empty"} { // these capsules record no time for them
				items[folder], _, _ = strings.Cut(items[folder], " ")
			}
			return items
		}
		if !maps.Equal(restored(filepath.Join(got.dir, "verified")), restored(extracted)) || !slices.Equal(got.Shortfalls, want.Shortfalls) {
			t.Errorf("%s: salvaged %v and %v, but extracted %v", path, restored(filepath.Join(got.dir, "verified")), got.Shortfalls, restored(extracted))
		}
		if got.ID != want.Report.ID || got.Originator != want.Report.Originator || len(got.Signatures()) != 2 || got.Whole || !salvageAll(t, data).Whole {
			t.Errorf("%s: %+v", path, got.Salvaged)
		}
	}
}

func TestSalvageSortsFilesAndReportsThem(t *testing.T) {
	testenv.SkipOnWindows(t, "it needs modes and links")
	source := filepath.Join(t.TempDir(), "ev")
	testenv.WriteFiles(source, map[string]string{"good\xff": "intact", "bin/tool": "the damaged program", "one": "content with two names"})
	testenv.Do(errors.Join(os.Chmod(source+"/bin/tool", 0o755), os.Link(source+"/one", source+"/two"), os.Symlink("one", source+"/link")))
	data := spoil(spoil(mustSeal(collect(evidence.Path(source)), capsule.SealOptions{}), "the damaged program"), "content with two names")

	got := testenv.Must(trySalvage(t, data, capsule.SalvageOptions{}))
	got.want(t, 3, 1, 0)
	want := map[string]string{"ev/good\xff": "intact", "ev/one": "content with two names", "ev/two": "content with two names"}
	if _, err := os.Stat(got.dir + "/unverified"); !maps.Equal(got.files("verified/payload"), want) || err == nil || got.Written != 3 {
		t.Errorf("got %q, and for unverified/ %v", got.files("verified/payload"), err)
	}
	report := got.files("")["salvage.jsonl"]
	for _, line := range []string{
		`{"path":"payload/ev/bin/tool","state":"unverified","reason":"its SHA-256 is not the one that was signed","type":"file"}`,
		`{"path":"payload/ev/link","state":"verified","reason":"the signed inventory records it","type":"symlink","written":"verified/payload/ev/link"}`,
		`"path_base64":"cGF5bG9hZC9ldi9nb29k/w=="`,
	} {
		if !strings.Contains(report, line) || strings.Count(report, "\n") != len(got.Items) || !json.Valid([]byte(strings.SplitN(report, "\n", 2)[0])) {
			t.Errorf("no %s in\n%s", line, report)
		}
	}

	got = salvageAll(t, data)
	mode := func(name string) fs.FileMode {
		return testenv.Must(os.Stat(filepath.Join(got.dir, name))).Mode().Perm()
	}
	if files := got.files("unverified"); len(files) != 1 || files["payload/ev/bin/tool"] != "the damagdd program" || mode("unverified/payload/ev/bin/tool")&0o111 != 0 || mode("unverified") != 0o700 {
		t.Errorf("got %q", files)
	}

	// Without the inventory, the manifest vouches for the entries as they are stored.
	got = salvageAll(t, spoil(data, `"type":"symlink"`))
	got.want(t, 2, 2, 0)
	if got.files("verified")["payload/ev/good%FF"] != "intact" || mode("verified") != 0o700 || !strings.Contains(strings.Join(got.Notes, ""), "true names, links") {
		t.Errorf("got %q and %q", got.files("verified"), got.Notes)
	}
}

func TestSalvageWithoutSignatures(t *testing.T) {
	testenv.SkipOnWindows(t, "the capsules hold names that Windows refuses")
	// The inventory survives, and gives names and content, but no link.
	data := testenv.Must(os.ReadFile("testdata/0.1.0-compressed-encrypted-0.6.capsule"))
	o := openUp(data)
	delete(o.outer, envelopeFile)
	delete(o.inner, envelopeFile)
	got := salvageAll(t, o.bytes())
	got.want(t, 0, 4, 0)
	want := map[string]string{"log": string(prose(2100)), "log.zst": "real", "twin": "real", "odd\xff\\😀%41": "odd"}
	_, err := os.Lstat(filepath.Join(got.dir, "unverified", "payload", "ev", "link"))
	if files := got.files("unverified/payload/ev"); !maps.Equal(files, want) || err == nil || got.item("payload/ev/link").State != capsule.StateUnverified || got.Listed {
		t.Errorf("got %q, %+v", files, got.Salvaged)
	}

	// Where the manifest comes first, it tells which files were cut off.
	data = forge{files: map[string]string{"payload/b.log": "second", "payload/c.log": "third"}}.build()
	got = salvageAll(t, data[:bytes.Index(data, []byte("second"))+3])
	got.want(t, 0, 2, 1)
	if got.files("unverified")["payload/b.log"] != "sec" || !strings.Contains(got.item("payload/b.log").Reason, "cut short") {
		t.Errorf("got %+v", got.Salvaged)
	}
}

func TestSalvageGivesMostOfADamagedImage(t *testing.T) {
	const frame = 1 << 20
	var image []byte
	for i := range 6 {
		image = slices.Concat(image, noise(20_000+i), prose(frame-20_000-i))
	}
	image = image[:len(image)-777]
	for _, compress := range []bool{false, true} {
		data := mustSeal(collect(evidence.Bytes("disk", image)), capsule.SealOptions{Compress: compress})
		var recovery capsule.Buffer
		plan := par2.NewPlan("disk.capsule", int64(len(data)), 5)
		testenv.Must(par2.Create(t.Context(), &recovery, bytes.NewReader(data), plan, new(pipeline.Meter)))
		for _, i := range []int{1, 4} {
			data = spoil(data, string(noise(20_000 + i)[10_000:10_020]))
		}
		section := io.NewSectionReader(&recovery, 0, int64(len(recovery.Bytes())))
		got := testenv.Must(trySalvage(t, data, capsule.SalvageOptions{Unverified: true, Recovery: []*io.SectionReader{section}}))
		content, it := []byte(got.files("unverified")["payload/disk"]), got.item("payload/disk")
		if len(content) != len(image) || len(it.Damage) != 2 || !got.Repairable || strings.Contains(it.Reason, "further on") {
			t.Fatalf("compress %v: got %d bytes, %+v", compress, len(content), got.Salvaged)
		}
		for _, r := range it.Damage {
			copy(content[r.Offset:][:min(r.Length, frame)], image[r.Offset:])
		}
		if !bytes.Equal(content, image) {
			t.Errorf("compress %v: there is damage outside %v", compress, it.Damage)
		}
	}
}

func TestSalvageSaysHowMuchOfAFileWasCutOff(t *testing.T) {
	const size = 2 << 20
	disk := filepath.Join(t.TempDir(), "disk")
	testenv.Do(os.WriteFile(disk, noise(size), 0o600))
	data := mustSeal(collect(evidence.Path(disk)), capsule.SealOptions{})
	got := salvageAll(t, data[:size/2])
	left := int64(len(got.files("unverified")["payload/disk"]))
	if want := []evidence.Range{{Offset: left, Length: size - left}}; left == 0 || !slices.Equal(got.item("payload/disk").Damage, want) {
		t.Errorf("got %+v, want the damage %v", got.item("payload/disk"), want)
	}
}

func TestSalvageKeepsExtractsGuards(t *testing.T) {
	long := "payload/" + strings.Repeat("n", 300)
	z := newRawZip(map[string]string{"../escaped": "x", "/absolute": "x", "payload/a": "a file", "payload/a/b": "in a file", long: "x", "payload/z": "last"})
	got := salvageAll(t, z.bytes())
	got.want(t, 0, 2, 2)
	if want := map[string]string{"payload/a": "a file", "payload/z": "last"}; !maps.Equal(got.files("unverified"), want) || len(got.files("..")) != 3 {
		t.Errorf("got %q", got.files(".."))
	}
	if _, err := capsule.Salvage(t.Context(), bytes.NewReader(nil), 0, got.dir, capsule.SalvageOptions{}); err == nil {
		t.Error("a folder that is not empty was accepted")
	}
	got = salvageAll(t, noise(5000))
	if _, err := os.Stat(got.dir); err == nil || len(got.Damage) != 1 {
		t.Errorf("noise gave %+v", got.Salvaged)
	}
}

func TestSalvageOfNamesThatASystemRefuses(t *testing.T) {
	long := strings.Repeat("n", 300)
	data := forge{files: map[string]string{"payload/" + long: "long", "payload/aux/a:b": "the damaged file"}}.build()
	if got := salvageAll(t, data); !got.Whole || got.item("payload/"+long).State != capsule.StateLost {
		t.Errorf("got %+v", got.Salvaged)
	}
	got := testenv.Must(trySalvage(t, spoil(data, "the damaged file"), capsule.SalvageOptions{Unverified: true, Rename: true}))
	got.want(t, 2, 1, 0)
	files, renamed := got.files(""), got.item("payload/aux/a:b").Written
	if files[got.item("payload/"+long).Written] != "long" || !strings.HasPrefix(files[renamed], "the dama") || strings.Contains(renamed, ":") {
		t.Errorf("got %+v", got.Salvaged)
	}
}

func TestSalvageFailsCleanly(t *testing.T) {
	data := mustSeal(collect(evidence.Bytes("a", noise(3<<20))), capsule.SealOptions{Recipients: recipients})
	stranger := capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.IdentityOf(notary))}}
	if _, err := trySalvage(t, data[:len(data)-9], capsule.SalvageOptions{Options: stranger}); !errors.Is(err, crypt.ErrNoMatch) {
		t.Errorf("another key gave %v", err)
	}
	if _, err := trySalvage(t, data, capsule.SalvageOptions{Options: capsule.Options{Identities: []*crypt.Identity{}}}); !errors.Is(err, capsule.ErrNoIdentity) {
		t.Errorf("no key gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	opts, parent := capsule.SalvageOptions{Options: asRecipient}, t.TempDir()
	opts.Progress = func(stage string, done, _ int64) {
		if stage == "salvaging" && done > 0 {
			cancel()
		}
	}
	_, err := capsule.Salvage(ctx, bytes.NewReader(data), int64(len(data)), filepath.Join(parent, "out"), opts)
	if left := testenv.Must(os.ReadDir(parent)); !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("an interrupt gave %v, and left %v", err, left)
	}
}

func TestSalvageOfTheOraclesCapsules(t *testing.T) {
	source := t.TempDir()
	testenv.WriteFiles(source, map[string]string{"a": string(noise(3000)), "b": string(noise(30_000)), "c": "third"})
	for _, recipient := range [][]string{nil, {recipients[0].String()}} {
		path := filepath.Join(t.TempDir(), "oracle.capsule")
		testenv.Run(t, "node", append([]string{testenv.Shared(t, "tools/oracle.mjs"), "make", source, path}, recipient...)...)
		data := testenv.Must(os.ReadFile(path))
		if !salvageAll(t, data).Whole {
			t.Error("the intact capsule is not whole")
		}
		salvageAll(t, data[:len(data)-100]).want(t, 3, 0, 0)
		clear(data[len(data)/2:][:512])
		salvageAll(t, data).want(t, 2, 1, 0)
		clear(data[:40])
		salvageAll(t, data).want(t, 2, 1, 0)
	}
}

func keyOf(key ed25519.PrivateKey) seal.PublicKey { return testenv.Must(seal.KeyOf(key)) }
