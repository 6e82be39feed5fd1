package set_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal/policy"
)

func smallTree(t *testing.T) string {
	files := map[string]string{}
	for i := range 40 {
		files[fmt.Sprintf("%d/%d/file", i%4, i)] = fmt.Sprint("invented ", i)
	}
	dir := filepath.Join(t.TempDir(), "ev")
	testenv.WriteFiles(dir, files)
	testenv.Do(os.Mkdir(filepath.Join(dir, "vacant"), 0o755))
	return dir
}

func shardOptions(number, of int) set.SealOptions {
	return set.SealOptions{SealOptions: capsule.SealOptions{Recipients: recipients}, Shard: capsule.Shard{Number: number, Of: of}, Run: "dec23"}
}

func sealShards(t *testing.T, source string, count int) string {
	dir := filepath.Join(t.TempDir(), "data")
	for i := range count {
		testenv.Must(trySeal(dir, shardOptions(i+1, count), evidence.Options{}, evidence.Path(source)))
	}
	return dir
}

func TestShardsMakeOneTree(t *testing.T) {
	source := smallTree(t)
	dir := sealShards(t, source, 11) // enough for their names to sort out of order
	wantRefused(t, dir, "index.capsule:missing_member")
	testenv.Must(bind(dir))
	wantSameTree(t, filepath.Join(extract(t, dir), "payload/ev"), source)
	if report := verify(t, dir, asRecipient); report.Payload.Files != 40 || report.Payload.Folders != 46 || slices.Contains(report.Qualifiers, capsule.PartOfSet) {
		t.Errorf("%+v, with the qualifiers %v", report.Payload, report.Qualifiers)
	}

	shard := testenv.Must(set.Open(t.Context(), set.Dir(filepath.Join(dir, "shard-3-of-11")), asRecipient))
	if !slices.Contains(shard.Report.Qualifiers, capsule.PartOfSet) || shard.Report.Payload.Files == 0 {
		t.Errorf("a shard alone has %+v, with the qualifiers %v", shard.Report.Payload, shard.Report.Qualifiers)
	}
	for _, it := range testenv.Must(shard.Select("file*")) {
		if sum := sha256.Sum256([]byte(it.Name)); 1+binary.BigEndian.Uint64(sum[:8])%11 != 3 {
			t.Errorf("%s is in the wrong shard", it.Name)
		}
	}

	members, checked := verify(t, dir, capsule.Options{}).Set.Members, map[string]int{}
	for i := range 3 {
		report := testenv.Must(set.Verify(t.Context(), set.Dir(dir), set.VerifyOptions{Shard: capsule.Shard{Number: i + 1, Of: 3}}))
		for _, path := range report.Set.Capsules {
			checked[path]++
		}
		if !slices.Contains(report.Qualifiers, capsule.PartOfSet) || report.Set.Members != members || report.Set.Checked > members/3+1 {
			t.Errorf("a third of the checks: %+v, %v", report.Set, report.Qualifiers)
		}
	}
	for path, times := range checked {
		if isIndex := strings.HasSuffix(path, set.IndexName); isIndex && times != 3 || !isIndex && times != 1 || len(checked) != members+12 {
			t.Errorf("%s, one of %d, was checked %d times", path, len(checked), times)
		}
	}

	testenv.Do(os.RemoveAll(filepath.Join(dir, "shard-7-of-11")))
	wantRefused(t, dir, "shard-7-of-11:missing_member")
	testenv.Must(trySeal(dir, shardOptions(7, 11), evidence.Options{}, evidence.Path(source)))
	wantRefused(t, dir, "shard-7-of-11/index.capsule:wrong_member")
}

func TestShardIsSealedAgain(t *testing.T) {
	source := evidence.Path(smallTree(t))
	dir := t.TempDir()
	shard := filepath.Join(dir, "shard-1-of-2")
	first := testenv.Must(trySeal(dir, shardOptions(1, 2), evidence.Options{}, source))
	if again := testenv.Must(trySeal(dir, shardOptions(1, 2), evidence.Options{}, source)); !again.AlreadySealed || again.ID != first.ID {
		t.Errorf("a finished shard gave %+v", again)
	}
	otherRun := shardOptions(1, 2)
	otherRun.Run = "dec24"
	_, err := trySeal(dir, otherRun, evidence.Options{}, source)
	wantError(t, err, `of the run "dec23"`)
	plain := shardOptions(1, 2)
	plain.Recipients = nil
	_, err = trySeal(dir, plain, evidence.Options{}, source)
	wantError(t, err, "not encrypted to the recipients given now")

	testenv.Do(os.Remove(filepath.Join(shard, set.IndexName)))
	testenv.WriteFiles(shard, map[string]string{"0002.capsule": "left over", ".capsule-partial-abcdefgh2345": "", "notes.txt": "not ours"})
	if _, err := trySeal(dir, shardOptions(1, 2), evidence.Options{}, source); !errors.Is(err, set.ErrNotEmpty) || len(list(shard)) != 4 {
		t.Errorf("beside a stranger's file: %v, leaving %v", err, list(shard))
	}
	testenv.Do(os.Remove(filepath.Join(shard, "notes.txt")))
	testenv.Must(trySeal(dir, shardOptions(1, 2), evidence.Options{}, source))
	if got := strings.Join(list(shard), " "); got != "0001.capsule index.capsule" || verify(t, shard, asRecipient).Verdict != capsule.Valid {
		t.Errorf("an unfinished shard became %s", got)
	}

	_, err = trySeal(t.TempDir(), shardOptions(1, 2), evidence.Options{}, evidence.Reader("in", strings.NewReader("x")))
	wantError(t, err, "shards cannot share")
	otherRun.Run = ""
	_, err = trySeal(t.TempDir(), otherRun, evidence.Options{}, source)
	wantError(t, err, "name of its run")
	_, err = trySeal(t.TempDir(), shardOptions(3, 2), evidence.Options{}, source)
	wantError(t, err, "no shard 3/2")
}

func TestBindRefusals(t *testing.T) {
	source := smallTree(t)
	shards := sealShards(t, source, 3)
	replaceShard := func(change func(*set.SealOptions)) func(string) {
		return func(dir string) {
			testenv.Do(os.RemoveAll(dir + "/shard-2-of-3"))
			opts := shardOptions(2, 3)
			change(&opts)
			testenv.Must(trySeal(dir, opts, evidence.Options{}, evidence.Path(source)))
		}
	}
	for want, change := range map[string]func(dir string){
		"lacks 1 of its 3 shards, the first of them shard-2-of-3": func(dir string) { testenv.Do(os.RemoveAll(dir + "/shard-2-of-3")) },
		"is unfinished":                 func(dir string) { testenv.Do(os.Remove(dir + "/shard-2-of-3/index.capsule")) },
		`0001.capsule" is missing`:      func(dir string) { testenv.Do(os.Remove(dir + "/shard-2-of-3/0001.capsule")) },
		"are the same capsule":          func(dir string) { testenv.Do(os.CopyFS(dir+"/again", os.DirFS(dir+"/shard-2-of-3"))) },
		`of the run "other"`:            replaceShard(func(o *set.SealOptions) { o.Run = "other" }),
		"is one of 4":                   replaceShard(func(o *set.SealOptions) { o.Shard.Of = 4 }),
		"do not have the same recipien": replaceShard(func(o *set.SealOptions) { o.Recipients = nil }),
		"not the one that binds":        replaceShard(func(o *set.SealOptions) { o.Signer = testKey("stranger") }),
		"need a folder of their own":    func(dir string) { sealOne(dir+"/web1.capsule", capsule.SealOptions{}) },
		"is a volume":                   func(dir string) { testenv.Do(os.Link(dir+"/shard-2-of-3/0001.capsule", dir+"/0001.capsule")) },
		"without its folder":            func(dir string) { testenv.Do(os.Link(dir+"/shard-2-of-3/index.capsule", dir+"/a.capsule")) },
		"capsule is invalid":            func(dir string) { testenv.WriteFiles(dir, map[string]string{"a.capsule": "no ZIP"}) },
		"holds capsules but no index":   func(dir string) { sealOne(dir+"/hosts/web1.capsule", capsule.SealOptions{}) },
	} {
		dir := copyOf(t, shards)
		change(dir)
		_, err := bind(dir)
		wantError(t, err, want)
		if slices.Contains(list(dir), set.IndexName) {
			t.Errorf("%s: there is an index", want)
		}
	}
}

func TestPolicyThatNamesNoKeysAddsToTheBindersOwn(t *testing.T) {
	opts := set.BindOptions{SealOptions: capsule.SealOptions{Signer: originator}, Policy: &policy.Policy{TimeRoots: x509.NewCertPool()}}
	for want, signer := range map[string]ed25519.PrivateKey{"has a time stamp": originator, "not the one that binds": testKey("stranger")} {
		dir := t.TempDir()
		sealOne(dir+"/web1.capsule", capsule.SealOptions{Signer: signer})
		_, err := set.Bind(t.Context(), set.Dir(dir), opts)
		wantError(t, err, want)
	}
}

func TestBindReplacesOnlyItsOwnIndex(t *testing.T) {
	signing := capsule.SealOptions{Signer: originator}
	bindAgain := func(dir string) error {
		sealOne(dir+"/late.capsule", signing)
		_, err := set.Bind(t.Context(), set.Dir(dir), set.BindOptions{SealOptions: signing, Replace: true})
		return err
	}
	bound, successor := t.TempDir(), t.TempDir()
	testenv.Do(bindAgain(bound))
	testenv.Do(bindAgain(bound))
	parent := testenv.Must(set.Open(t.Context(), set.Dir(bound), capsule.Options{}))
	defer parent.Close()
	testenv.Must(set.Rewrap(t.Context(), set.Dir(successor), parent, capsule.RewrapOptions{SealOptions: signing}))
	wantError(t, bindAgain(successor), "may hold evidence")
	wantError(t, bindAgain(seal(t, signing)), "may hold evidence")
}

func TestHostsKeepTheirOwnTrees(t *testing.T) {
	dir := t.TempDir()
	sealOne(dir+"/web1.capsule", capsule.SealOptions{Recipients: recipients}, evidence.Bytes("log/auth.log", []byte("one")))
	sealOne(dir+"/web2.capsule", capsule.SealOptions{}, evidence.Bytes("log/auth.log", []byte("two")))
	testenv.Must(trySeal(dir+"/disk7", set.SealOptions{}, evidence.Options{}, evidence.Bytes("sdb", noise(17*mebibyte))))
	testenv.WriteFiles(dir, map[string]string{"README": "", "web1.capsule.par2": ""})
	if sealed := testenv.Must(bind(dir)); sealed.Members != 3 || len(sealed.Warnings) != 1 || !strings.HasSuffix(sealed.Warnings[0], `"README"`) {
		t.Errorf("bound %d, with the warnings %q", sealed.Members, sealed.Warnings)
	}
	if _, err := bind(dir); !errors.Is(err, fs.ErrExist) {
		t.Errorf("binding again: %v", err)
	}

	report := verify(t, dir, capsule.Options{})
	if report.Index.Kind != capsule.SetOfCapsules || report.Set.Members != 4 || !report.Encrypted || !slices.Contains(report.Qualifiers, capsule.OuterOnly) {
		t.Errorf("%+v, %+v, %v", report.Index, report.Set, report.Qualifiers)
	}
	parent := testenv.Must(set.Open(t.Context(), set.Dir(dir), asRecipient))
	successor := filepath.Join(t.TempDir(), "successor")
	testenv.Must(set.Rewrap(t.Context(), set.Dir(successor), parent, capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: originator, Recipients: recipients}}))
	for _, out := range []string{extract(t, dir), extract(t, successor)} {
		for path, want := range map[string]string{"web1.capsule/payload/log/auth.log": "one", "web2.capsule/payload/log/auth.log": "two", "disk7/payload/sdb": string(noise(17 * mebibyte))} {
			if got := testenv.Must(os.ReadFile(filepath.Join(out, path))); string(got) != want {
				t.Errorf("%s holds %.20q", path, got)
			}
		}
	}
}

func TestSetsWithinSetsHaveALimit(t *testing.T) {
	top := t.TempDir()
	dir := filepath.Join(top, strings.Repeat("in/", 8))
	sealOne(dir+"/a.capsule", capsule.SealOptions{}, evidence.Bytes("a", nil))
	for ; dir != top; dir = filepath.Dir(dir) {
		testenv.Must(bind(dir))
	}
	if report := verify(t, top+"/in", capsule.Options{}); report.Payload.Files != 1 {
		t.Errorf("eight sets: %v", report.Problems)
	}
	_, err := bind(top)
	wantError(t, err, "limit of 8")
	forgeIndex(top, capsule.SetIndex{Kind: capsule.SetOfCapsules}, "in")
	wantRefused(t, top, strings.Repeat("in/", 8)+"index.capsule:limit_exceeded")
}

func TestBindWarnsOfShardsThatSawDifferentTrees(t *testing.T) {
	source := smallTree(t)
	same, different := sealShards(t, source, 2), sealShards(t, source, 2)
	testenv.Do(errors.Join(os.RemoveAll(filepath.Join(source, "3")), os.RemoveAll(filepath.Join(different, "shard-2-of-2"))))
	testenv.Must(trySeal(different, shardOptions(2, 2), evidence.Options{}, evidence.Path(source)))
	if warnings := testenv.Must(bind(same)).Warnings; len(warnings) > 0 {
		t.Errorf("for one tree: %q", warnings)
	}
	if warnings := testenv.Must(bind(different)).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], `86 items, but "shard-2-of-2" found 65`) {
		t.Errorf("for two trees: %q", warnings)
	}
}
