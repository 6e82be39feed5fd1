package set_test

import (
	"bytes"
	"crypto"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	signing "example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// evidenceTree needs three volumes, with an image in pieces and hard links across volumes.
func evidenceTree(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "ev")
	testenv.WriteFiles(dir, map[string]string{
		"a/first.log": "invented", "a/empty": "", "b/deep/image": string(noise(33*mebibyte + 7)), "b/deep/notes": "after the image", "z/last.log": "the end",
	})
	testenv.Do(os.Mkdir(filepath.Join(dir, "vacant"), 0o750))
	testenv.Do(os.Link(filepath.Join(dir, "a/first.log"), filepath.Join(dir, "z/same.log")))
	if runtime.GOOS != "windows" {
		testenv.Do(os.Symlink("../a", filepath.Join(dir, "z/link")))
	}
	return dir
}

func TestVolumesGiveTheTreeBack(t *testing.T) {
	source := evidenceTree(t)
	for name, opts := range map[string]capsule.SealOptions{"plain": {}, "encrypted": {Recipients: recipients}, "compressed": {Compress: true}, "portable": {Portable: true}} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "new", "set")
			sealed := testenv.Must(trySeal(dir, set.SealOptions{SealOptions: opts}, evidence.Options{}, evidence.Path(source)))
			if got := strings.Join(list(dir), " "); got != "0001.capsule 0002.capsule 0003.capsule index.capsule" {
				t.Fatalf("the folder holds %s", got)
			}
			wantWithinSize(t, dir)
			want := evidence.Count(testenv.Must(evidence.Collect(t.Context(), evidence.Options{}, evidence.Path(source))).Items)
			report := verify(t, dir, asRecipient)
			if report.Payload != want || sealed.Payload != want || report.Set.Members != 3 || report.Set.Checked != 3 || slices.Contains(report.Qualifiers, capsule.PartOfSet) {
				t.Errorf("sealed %+v, verified %+v of %+v, want %+v", sealed.Payload, report.Payload, report.Set, want)
			}
			out := filepath.Join(extract(t, dir), "payload", "ev")
			wantSameTree(t, out, source)
			if !os.SameFile(testenv.Must(os.Stat(filepath.Join(out, "a/first.log"))), testenv.Must(os.Stat(filepath.Join(out, "z/same.log")))) {
				t.Error("the hard link across volumes became a copy")
			}
		})
	}
}

func TestEachVolumeStandsAlone(t *testing.T) {
	fillsManyVolumes(t)
	source := evidenceTree(t)
	dir := seal(t, capsule.SealOptions{}, evidence.Path(source))
	var pieces []string
	for _, name := range list(dir)[:3] {
		path, out := filepath.Join(dir, name), filepath.Join(t.TempDir(), "out")
		data := testenv.Must(os.ReadFile(path))
		report := testenv.Must(capsule.Verify(t.Context(), bytes.NewReader(data), int64(len(data)), capsule.Options{}))
		if !slices.Contains(report.Qualifiers, capsule.PartOfSet) {
			t.Errorf("%s has the qualifiers %v", name, report.Qualifiers)
		}
		testenv.Run(t, testenv.Release020(t), "extract", path, out)
		pieces = append(pieces, testenv.Must(filepath.Glob(filepath.Join(out, "payload/ev/b/deep/image.piece-*")))...)
	}
	slices.SortFunc(pieces, func(a, b string) int { return strings.Compare(filepath.Base(b), filepath.Base(a)) })
	var joined []byte
	for _, piece := range slices.Backward(pieces) {
		joined = append(joined, testenv.Must(os.ReadFile(piece))...)
	}
	if !bytes.Equal(joined, noise(33*mebibyte+7)) {
		t.Errorf("the pieces %v do not join", pieces)
	}

	index := testenv.Must(os.ReadFile(filepath.Join(dir, set.IndexName)))
	if report, _ := capsule.Verify(t.Context(), bytes.NewReader(index), int64(len(index)), capsule.Options{}); report.Verdict != capsule.Unsupported {
		t.Errorf("the index alone is %s", report.Verdict)
	}
	if out, _ := testenv.Command(t, testenv.Release020(t), "verify", "--json", filepath.Join(dir, set.IndexName)).Output(); !bytes.Contains(out, []byte(`"verdict":"unsupported"`)) {
		t.Errorf("release 0.2.0 says of the index: %s", out)
	}
}

func TestNoSetIsValidWithAVolumeOutOfPlace(t *testing.T) {
	fillsManyVolumes(t)
	source, opts := evidence.Bytes("image", noise(33*mebibyte)), capsule.SealOptions{Recipients: recipients}
	whole := seal(t, opts, source)
	other := seal(t, opts, evidence.Bytes("image", noise(33*mebibyte)))
	copyFile := func(from, to string) { testenv.Do(os.WriteFile(to, testenv.Must(os.ReadFile(from)), 0o644)) }
	for _, c := range []struct {
		name, want string
		damage     func(dir string)
	}{
		{"missing", "0002.capsule:missing_member", func(dir string) { testenv.Do(os.Remove(dir + "/0002.capsule")) }},
		{"last missing", "0003.capsule:missing_member", func(dir string) { testenv.Do(os.Remove(dir + "/0003.capsule")) }},
		{"a folder", "0003.capsule:missing_member", func(dir string) {
			testenv.Do(errors.Join(os.Remove(dir+"/0003.capsule"), os.Mkdir(dir+"/0003.capsule", 0o755)))
		}},
		{"swapped", "0001.capsule:wrong_member 0002.capsule:wrong_member", func(dir string) {
			copyFile(whole+"/0001.capsule", dir+"/0002.capsule")
			copyFile(whole+"/0002.capsule", dir+"/0001.capsule")
		}},
		{"repeated", "0002.capsule:wrong_member", func(dir string) { copyFile(dir+"/0001.capsule", dir+"/0002.capsule") }},
		{"from another set", "0002.capsule:wrong_member", func(dir string) { copyFile(other+"/0002.capsule", dir+"/0002.capsule") }},
		{"cut short", "0003.capsule:not_a_zip", func(dir string) { testenv.Do(os.Truncate(dir+"/0003.capsule", 0)) }},
		{"one bit", "0001.capsule:hash_mismatch 0001.capsule:crc_mismatch", func(dir string) {
			data := testenv.Must(os.ReadFile(dir + "/0001.capsule"))
			data[len(data)/2] ^= 1
			testenv.Do(os.WriteFile(dir+"/0001.capsule", data, 0o644))
		}},
		{"no index", "index.capsule:missing_member", func(dir string) { testenv.Do(os.Remove(dir + "/index.capsule")) }},
		{"a volume as the index", "index.capsule:not_a_set_index", func(dir string) { copyFile(dir+"/0003.capsule", dir+"/index.capsule") }},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := copyOf(t, whole)
			c.damage(dir)
			if got := problems(verify(t, dir, capsule.Options{})); got != c.want {
				t.Errorf("without a key: %s", got)
			}
			wantRefused(t, dir, c.want)
		})
	}

	copyFile(other+"/0001.capsule", whole+"/stray.capsule")
	report := verify(t, whole, capsule.Options{})
	if len(report.Notes) != 1 || !strings.Contains(report.Notes[0], "stray.capsule") || !slices.Contains(report.Qualifiers, capsule.OuterOnly) || report.ContentRead {
		t.Errorf("notes %q, qualifiers %v", report.Notes, report.Qualifiers)
	}
	stranger := capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.IdentityOf(originator))}}
	if _, err := set.Verify(t.Context(), set.Dir(whole), set.VerifyOptions{Options: stranger}); !errors.Is(err, crypt.ErrNoMatch) {
		t.Errorf("with another key: %v", err)
	}
	testenv.Do(os.Remove(whole + "/0003.capsule"))
	if report := verify(t, whole, stranger); report.Verdict != capsule.Invalid || report.Set.Checked != 2 {
		t.Errorf("with another key, a set that lacks a volume is %s, with %+v", report.Verdict, report.Set)
	}
	if _, err := set.Verify(t.Context(), set.Dir(t.TempDir()), set.VerifyOptions{}); !errors.Is(err, set.ErrNoSet) {
		t.Errorf("an empty folder: %v", err)
	}
}

func TestStreamsOfEverySize(t *testing.T) {
	fillsManyVolumes(t)
	// The size of a first piece, so that a stream can end exactly where a volume does.
	first := testenv.Must(os.ReadFile(filepath.Join(seal(t, capsule.SealOptions{}, evidence.Reader("in", bytes.NewReader(noise(17*mebibyte)))), "0001.capsule")))
	full := int(testenv.Must(capsule.Verify(t.Context(), bytes.NewReader(first), int64(len(first)), capsule.Options{})).Payload.Bytes)
	for size, volumes := range map[int]int{0: 1, mebibyte: 1, mebibyte + 1: 2, full: 2, full + 1: 3} {
		content, dir := noise(size), filepath.Join(t.TempDir(), "set")
		testenv.Must(trySeal(dir, set.SealOptions{}, evidence.Options{Hashes: []crypto.Hash{crypto.MD5}}, evidence.Reader("in", bytes.NewReader(content)), evidence.Bytes("later", []byte("x"))))
		r := testenv.Must(set.Open(t.Context(), set.Dir(dir), capsule.Options{}))
		defer r.Close()
		it, wantMD5 := testenv.Must(r.Find("payload/in")), md5.Sum(content)
		var copied bytes.Buffer
		testenv.Do(r.Copy(t.Context(), &copied, it))
		if it.Size != int64(size) || it.SHA256 != sha256.Sum256(content) || !bytes.Equal(it.Sum(crypto.MD5), wantMD5[:]) || !bytes.Equal(copied.Bytes(), content) {
			t.Errorf("%d bytes came back as %d, listed as %+v", size, copied.Len(), it)
		}
		if r.Report.Set.Members != volumes || r.Report.Payload.Files != 2 {
			t.Errorf("%d bytes took %d volumes, with %+v", size, r.Report.Set.Members, r.Report.Payload)
		}
	}
}

// understating is a file system that states one size for every file, as /proc does.
type understating struct {
	fstest.MapFS
	size int64
}

type understatedInfo struct {
	fs.FileInfo
	size int64
}

func (i understatedInfo) Size() int64 { return i.size }

type understatedFile struct {
	fs.File
	io.ReaderAt
	size int64
}

func (f understatedFile) Stat() (fs.FileInfo, error) {
	return understatedInfo{testenv.Must(f.File.Stat()), f.size}, nil
}

func (u understating) Open(name string) (fs.File, error) {
	f, err := u.MapFS.Open(name)
	r, _ := f.(io.ReaderAt)
	return understatedFile{f, r, u.size}, err
}

func (u understating) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := u.MapFS.ReadDir(name)
	for i, e := range entries {
		entries[i] = fs.FileInfoToDirEntry(understatedInfo{testenv.Must(e.Info()), u.size})
	}
	return entries, err
}

func TestFilesThatUnderstateTheirSizeKeepToTheVolume(t *testing.T) {
	fillsManyVolumes(t)
	files := fstest.MapFS{"large": {Data: noise(17 * mebibyte)}}
	for i := range 20 {
		files[fmt.Sprintf("small%02d", i)] = &fstest.MapFile{Data: noise(mebibyte - i)}
	}
	dir := seal(t, capsule.SealOptions{}, evidence.FS("proc", understating{files, 0}))
	wantWithinSize(t, dir)
	out := extract(t, dir)
	for name, f := range files {
		if !bytes.Equal(testenv.Must(os.ReadFile(filepath.Join(out, "payload/proc", name))), f.Data) {
			t.Errorf("%s differs", name)
		}
	}

	// A size that looks true, and is wrong by more than a volume can absorb.
	lying := evidence.FS("fuse", understating{fstest.MapFS{"large": files["large"]}, mebibyte})
	_, err := trySeal(filepath.Join(t.TempDir(), "set"), set.SealOptions{}, evidence.Options{}, lying)
	wantError(t, err, "room in its volume")
	dir = filepath.Join(t.TempDir(), "set")
	sealed := testenv.Must(trySeal(dir, set.SealOptions{}, evidence.Options{KeepGoing: true}, lying))
	wantWithinSize(t, dir)
	if report := verify(t, dir, capsule.Options{}); sealed.Payload.Faulty != 1 || !slices.Contains(report.Qualifiers, capsule.Incomplete) {
		t.Errorf("sealed %+v, with the qualifiers %v", sealed.Payload, report.Qualifiers)
	}
}

func TestLongNamesKeepToTheVolume(t *testing.T) {
	fillsManyVolumes(t)
	files := fstest.MapFS{}
	folder := strings.Repeat(strings.Repeat("\"\x01", 60)+"/", 7)
	for i := range 2500 {
		files[fmt.Sprint(folder, i)] = &fstest.MapFile{}
	}
	long := strings.Repeat("é", 127)
	files[long+"a"], files[long+"b"] = &fstest.MapFile{Data: noise(17 * mebibyte)}, &fstest.MapFile{Data: noise(18 * mebibyte)}
	dir := seal(t, capsule.SealOptions{Compress: true}, evidence.FS(".", files))
	wantWithinSize(t, dir)
	r := testenv.Must(set.Open(t.Context(), set.Dir(dir), capsule.Options{}))
	defer r.Close()
	if size := testenv.Must(r.Find("payload/" + long + "b")).Size; r.Report.Payload.Files != len(files) || size != 18*mebibyte {
		t.Errorf("%d files, and the last has %d bytes", r.Report.Payload.Files, size)
	}
}

func TestFailureKeepsFinishedVolumesAndWritesNoIndex(t *testing.T) {
	failing := func() evidence.Source {
		return evidence.Reader("disk", io.MultiReader(bytes.NewReader(noise(20*mebibyte)), iotest.ErrReader(errors.New("invented failure"))))
	}
	dir := filepath.Join(t.TempDir(), "set")
	_, err := trySeal(dir, set.SealOptions{}, evidence.Options{}, failing())
	wantError(t, err, "invented failure")
	if got := strings.Join(list(dir), " "); got != "0001.capsule" {
		t.Errorf("the folder holds %s", got)
	}
	if _, err := trySeal(dir, set.SealOptions{}, evidence.Options{}, failing()); !errors.Is(err, set.ErrNotEmpty) {
		t.Errorf("sealing there again: %v", err)
	}

	dir = filepath.Join(t.TempDir(), "set")
	sealed := testenv.Must(trySeal(dir, set.SealOptions{}, evidence.Options{KeepGoing: true}, failing()))
	faulty := verify(t, dir, capsule.Options{}).Faulty
	if len(sealed.Faulty) != 1 || len(faulty) != 1 || faulty[0].Name != "payload/disk" || faulty[0].Status != evidence.Partial || faulty[0].Size != 20*mebibyte {
		t.Errorf("under KeepGoing, sealed %+v and verified %+v", sealed.Faulty, faulty)
	}
}

func TestOutputWithinTheSourceIsLeftOut(t *testing.T) {
	source := t.TempDir()
	testenv.WriteFiles(source, map[string]string{"a": string(noise(17 * mebibyte))})
	dir := filepath.Join(source, "z-set")
	if sealed := testenv.Must(trySeal(dir, set.SealOptions{}, evidence.Options{}, evidence.Path(source))); sealed.Payload.Files != 1 || sealed.Payload.Excluded != 1 {
		t.Errorf("sealed %+v", sealed.Payload)
	}
}

func TestOutputThatIsTheWholeSourceIsRefused(t *testing.T) {
	source := smallTree(t)
	t.Chdir(source)
	_, err := trySeal(".", shardOptions(1, 2), evidence.Options{}, evidence.Path("."))
	wantError(t, err, "a folder of its own")
	sealed, err := trySeal("set", shardOptions(1, 1), evidence.Options{}, evidence.Path("."))
	if err != nil || sealed.Payload.Files != 40 {
		t.Errorf("into a folder within it: %+v, %v", sealed, err)
	}
}

func TestFolderThatIsNotEmptyIsRefusedByAnyPath(t *testing.T) {
	parent := testenv.Must(set.Open(t.Context(), set.Dir(seal(t, capsule.SealOptions{})), capsule.Options{}))
	defer parent.Close()
	dir := t.TempDir()
	testenv.WriteFiles(dir, map[string]string{"old/notes.txt": ""})
	if _, err := trySeal(dir+"/new/../old", set.SealOptions{}, evidence.Options{}); !errors.Is(err, set.ErrNotEmpty) {
		t.Errorf("sealing: %v", err)
	}
	opts := capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: originator}}
	if _, err := set.Rewrap(t.Context(), set.Dir(dir+"/newer/../old"), parent, opts); !errors.Is(err, set.ErrNotEmpty) {
		t.Errorf("rewrapping: %v", err)
	}
}

func TestLargeFileWithTwoNames(t *testing.T) {
	fillsManyVolumes(t)
	source := filepath.Join(t.TempDir(), "ev")
	testenv.WriteFiles(source, map[string]string{"a": string(noise(17 * mebibyte))})
	testenv.Do(os.Link(filepath.Join(source, "a"), filepath.Join(source, "b")))
	dir := seal(t, capsule.SealOptions{}, evidence.Path(source))
	out := filepath.Join(extract(t, dir), "payload/ev")
	wantSameTree(t, out, source)
	if !os.SameFile(testenv.Must(os.Stat(filepath.Join(out, "a"))), testenv.Must(os.Stat(filepath.Join(out, "b")))) {
		t.Error("the hard link became a copy")
	}
	if got := testenv.Must(os.ReadFile(filepath.Join(extract(t, dir, "payload/ev/b"), "payload/ev/b"))); !bytes.Equal(got, noise(17*mebibyte)) {
		t.Error("the second name alone has other content")
	}
}

func TestExtractingSomePaths(t *testing.T) {
	fillsManyVolumes(t)
	dir := seal(t, capsule.SealOptions{Recipients: recipients}, evidence.Path(evidenceTree(t)))
	for path, want := range map[string]string{"*.log": "a z", "payload/ev/b/deep/image": "b", "payload/ev/z/same.log": "z"} {
		if got := strings.Join(list(filepath.Join(extract(t, dir, path), "payload/ev")), " "); got != want {
			t.Errorf("%s gave %s", path, got)
		}
	}
	out, _, err := tryExtract(t, dir, "payload/ev/a", "payload/ev/absent")
	if _, statErr := os.Stat(out); !errors.Is(err, fs.ErrNotExist) || statErr == nil {
		t.Errorf("a path that is absent: %v", err)
	}
}

func TestTrustIsJudgedOnTheIndex(t *testing.T) {
	approver := testKey("approver")
	awaited := manifest.Signer{Role: "approver", Key: testenv.Must(signing.KeyOf(approver))}
	dir := seal(t, capsule.SealOptions{Awaited: []manifest.Signer{awaited}}, evidence.Bytes("a", []byte("x")))
	wantRefused(t, dir, "index.capsule:missing_signer")

	path := filepath.Join(dir, set.IndexName)
	index := testenv.Must(os.ReadFile(path))
	var signed bytes.Buffer
	testenv.Must(capsule.AmendTo(t.Context(), &signed, bytes.NewReader(index), int64(len(index)), capsule.Options{AllowIndex: true}, func(a *capsule.Amendment) error {
		return a.Sign(signing.Signer{Role: "approver", Key: approver})
	}))
	testenv.Do(os.WriteFile(path, signed.Bytes(), 0o644))
	for key, want := range map[signing.PublicKey]error{awaited.Key: nil, testenv.Must(signing.KeyOf(testKey("stranger"))): capsule.ErrUntrusted} {
		p := testenv.Must(policy.Parse(fmt.Appendf(nil, `{"keys":[{"public_key":"%s","roles":["approver"]}],"required":[{"role":"approver"}]}`, key)))
		out := filepath.Join(t.TempDir(), "out")
		_, err := set.Extract(t.Context(), set.Dir(dir), out, capsule.ExtractOptions{Policy: &p})
		if _, statErr := os.Stat(out); !errors.Is(err, want) || (statErr == nil) != (want == nil) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestReaderNoticesAMemberThatChanged(t *testing.T) {
	dir := seal(t, capsule.SealOptions{}, evidence.Bytes("a", []byte("first")))
	r := testenv.Must(set.Open(t.Context(), set.Dir(dir), capsule.Options{}))
	defer r.Close()
	sealOne(filepath.Join(dir, "0001.capsule"), capsule.SealOptions{}, evidence.Bytes("a", []byte("other")))
	var out bytes.Buffer
	if err := r.Copy(t.Context(), &out, testenv.Must(r.Find("payload/a"))); !errors.Is(err, capsule.ErrChanged) || out.Len() > 0 {
		t.Errorf("got %q, %v", &out, err)
	}
}

func TestRewrap(t *testing.T) {
	fillsManyVolumes(t)
	source := evidenceTree(t)
	dir := seal(t, capsule.SealOptions{Recipients: recipients}, evidence.Path(source))
	parent := testenv.Must(set.Open(t.Context(), set.Dir(dir), asRecipient))
	defer parent.Close()
	successor := filepath.Join(t.TempDir(), "successor")
	opts := capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: testKey("court")}}
	if _, err := set.Rewrap(t.Context(), set.Dir(successor), parent, opts); !errors.Is(err, capsule.ErrNoRecipient) {
		t.Errorf("without a recipient: %v", err)
	}
	opts.Recipients = recipients
	testenv.Must(set.Rewrap(t.Context(), set.Dir(successor), parent, opts))
	wantSameTree(t, filepath.Join(extract(t, successor), "payload/ev"), source)
	if lineage := verify(t, successor, asRecipient).Lineage(parent.Report); lineage.VerifiedDepth != 1 || !lineage.Ancestors[0].Compared || lineage.Ancestors[0].Changed != nil {
		t.Errorf("the lineage is %+v", lineage)
	}
	testenv.Do(os.Rename(filepath.Join(dir, "0002.capsule"), filepath.Join(successor, "0002.capsule")))
	wantRefused(t, successor, "0002.capsule:wrong_member")
}
