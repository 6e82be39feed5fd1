package evidence_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

// record returns the items that a seal of the sources would store.
func record(t *testing.T, opts evidence.Options, sources ...evidence.Source) []*evidence.Item {
	c := mustCollect(t, opts, sources...)
	for _, it := range c.Items {
		if it.Stored() {
			it.SHA256 = sha256.Sum256([]byte(readItem(t, c, it)))
		}
	}
	return throughStorage(c.Inventory()).Items
}

func wantComparison(t *testing.T, want string, recorded []*evidence.Item, opts evidence.CompareOptions, sources ...evidence.Source) {
	t.Helper()
	result := testenv.Must(evidence.Compare(t.Context(), slices.Values(recorded), opts, sources...))
	var got []string
	for _, d := range result.Differences {
		got = append(got, strings.Join(append([]string{string(d.Change), strings.TrimPrefix(d.Name, "payload/")}, d.Aspects...), " "))
	}
	for _, failure := range result.Failures {
		got = append(got, "failed "+failure.Path)
	}
	if result.Outside > 0 {
		got = append(got, fmt.Sprint(result.Outside, " outside"))
	}
	if strings.Join(got, "; ") != want {
		t.Errorf("got  %s\nwant %s", strings.Join(got, "; "), want)
	}
}

func TestCompareFindsEveryKindOfChange(t *testing.T) {
	before := fstest.MapFS{
		"same": {Data: noise(5 << 20)}, "edited": {Data: []byte("one")}, "longer": {Data: []byte("one")}, "gone/a": {}, "folder/a": {},
		"link": {Mode: fs.ModeSymlink, Data: []byte("same")}, "opened": {Mode: 0o600}, "touched": {ModTime: time.Unix(1, 0)},
	}
	after := fstest.MapFS{
		"same": {Data: noise(5 << 20)}, "edited": {Data: []byte("two")}, "longer": {Data: []byte("one more")}, "new/a": {}, "folder": {},
		"link": {Mode: fs.ModeSymlink, Data: []byte("edited")}, "opened": {Mode: 0o644}, "touched": {ModTime: time.Unix(1, 1)},
	}
	recorded := record(t, evidence.Options{}, evidence.FS("ev", before))
	wantComparison(t, "", recorded, evidence.CompareOptions{Metadata: true}, evidence.FS("ev", before))
	const changes = "changed ev/edited content; changed ev/folder type; removed ev/folder/a; removed ev/gone; removed ev/gone/a; " +
		"changed ev/link target; changed ev/longer content; added ev/new; added ev/new/a"
	wantComparison(t, changes, recorded, evidence.CompareOptions{}, evidence.FS("ev", after))
	slices.Reverse(recorded)
	wantComparison(t, changes+"; changed ev/opened mode; changed ev/touched mtime", recorded, evidence.CompareOptions{Metadata: true}, evidence.FS("ev", after))
}

func TestCompareClaimsOnlyWhatItSaw(t *testing.T) {
	inScratch(t, "log/a", "log/cache/b", "etc/hosts", "etc/old")
	log, etc, none := evidence.Path("log"), evidence.Path("etc"), evidence.CompareOptions{}
	whole := record(t, evidence.Options{}, log, etc)
	withoutCache := record(t, evidence.Options{Exclude: []string{"cache"}}, log)

	wantComparison(t, "3 outside", whole, none, log)
	wantComparison(t, "added log/cache; added log/cache/b", withoutCache, none, log)
	wantComparison(t, "", withoutCache, evidence.CompareOptions{Exclude: []string{"cache"}}, log)
	wantComparison(t, "", whole, evidence.CompareOptions{Exclude: []string{"cache"}}, evidence.Path("."))
	wantComparison(t, "failed typo", whole, none, log, etc, evidence.Path("typo"))
	onlyFiles := slices.DeleteFunc(slices.Clone(whole), func(it *evidence.Item) bool { return !it.Stored() })
	wantComparison(t, "", onlyFiles, none, log, etc)

	testenv.Do(errors.Join(os.Remove("etc/old"), os.RemoveAll("log")))
	const removed = "removed etc/old; removed log; removed log/a; removed log/cache; removed log/cache/b"
	wantComparison(t, removed, whole, none, log, etc)
	wantComparison(t, removed, whole, none, evidence.List("etc/hosts"))
}

func TestCompareDoesNotTakeBadSectorsForZeros(t *testing.T) {
	files := fstest.MapFS{"disk": {Data: make([]byte, 4096)}}
	recorded := record(t, evidence.Options{}, evidence.FS("ev", files))
	wantComparison(t, "failed payload/ev/disk", recorded, evidence.CompareOptions{}, evidence.FS("ev", failingDisk{files, map[int64]int{2: 100}}))
}
