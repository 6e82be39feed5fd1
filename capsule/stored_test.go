package capsule_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

// What a release has written must open for good. These capsules hold invented
// data, encrypted to the tests' identity. Add new ones; never rewrite them.
func TestCapsulesOfEarlierReleases(t *testing.T) {
	paths := testenv.Must(filepath.Glob("testdata/*.capsule"))
	if len(paths) < 3 {
		t.Fatalf("found only %v", paths)
	}
	for _, path := range paths {
		r := open(testenv.Must(os.ReadFile(path)))
		for name, want := range map[string]string{"log": string(prose(2100)), "log.zst": "real", "twin": "real", "odd\xff\\😀%41": "odd"} {
			it := testenv.Must(r.Find("payload/ev/" + name))
			if readFile(r, it.Name) != want || it.Mode != 0o640 || !it.ModTime.Equal(time.Unix(1772330000, 5)) {
				t.Errorf("%s: %+v", path, it)
			}
		}
		link, twin := testenv.Must(r.Find("payload/ev/link")), testenv.Must(r.Find("payload/ev/twin"))
		if want := (evidence.Tally{Files: 4, Bytes: 2111, Folders: 2, Links: 1, Excluded: 1, Faulty: 1}); r.Report.Payload != want ||
			link.Target != "log" || twin.HardLink != "payload/ev/log.zst" || r.Report.Events != 5 || len(r.Report.Signatures()) != 2 {
			t.Errorf("%s: %+v", path, r.Report)
		}
	}
}
