package restore

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func fillWith(content string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, content)
		return err
	}
}

func TestMacOSRefusesUpFront(t *testing.T) {
	for name, refused := range map[string]bool{"payload/\xff": true, "payload/12:13": false} {
		if err := checkNames([]*evidence.Item{{Name: name}}, "darwin"); (err != nil) != refused {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

func TestRenamingReachesEveryKindOfItem(t *testing.T) {
	dir, modified := t.TempDir(), time.Unix(1_700_000_000, 0)
	file := &evidence.Item{Name: "a:/x", Type: evidence.File}
	inPieces := &evidence.Item{Name: "a:/disk?", Type: evidence.File}
	stage := testenv.Must(Begin(t.Context(), dir, []*evidence.Item{
		{Name: "a:", Type: evidence.Folder, ModTime: modified}, file, {Name: "a:/X", Type: evidence.File, HardLink: "a:/x"},
		{Name: "a:/gone?", Type: evidence.File, Status: evidence.Missing},
	}, Options{Rename: true}))
	var cursor Cursor
	testenv.Do(stage.Take(&cursor, file, fillWith("shared")))
	testenv.Do(stage.TakePiece(&cursor, inPieces, 0, false, fillWith("one ")))
	testenv.Do(stage.FinishItems(t.Context()))
	testenv.Do(stage.Add(t.Context(), []*evidence.Item{inPieces}))
	testenv.Do(stage.TakePiece(&cursor, inPieces, 4, true, fillWith("two")))
	cursor.Release()
	testenv.Must(stage.Commit(t.Context()))

	if want := []Renaming{{"a:", "a%3A"}, {"a:/X", "a%3A/X (2)"}, {"a:/disk?", "a%3A/disk%3F"}}; !slices.Equal(stage.Renamed(), want) {
		t.Errorf("renamed %q", stage.Renamed())
	}
	for name, want := range map[string]string{"x": "shared", "X (2)": "shared", "disk%3F": "one two"} {
		if got, err := os.ReadFile(filepath.Join(dir, "a%3A", name)); string(got) != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	if got := testenv.Must(os.Stat(filepath.Join(dir, "a%3A"))).ModTime(); !got.Equal(modified) {
		t.Errorf("the folder has the time %v", got)
	}
}

func TestALinkThatMayNotBeMadeCostsNoOtherItem(t *testing.T) {
	dir := t.TempDir()
	file := &evidence.Item{Name: "file", Type: evidence.File, ModTime: time.Unix(1_700_000_000, 123_456_789)}
	stage := testenv.Must(Begin(t.Context(), dir, []*evidence.Item{file, {Name: "link", Type: evidence.Symlink, Target: "file"}}, Options{}))
	stage.symlink = func(*folder, string, string) error { return errNoLinkPrivilege }
	testenv.Do(stage.Take(new(Cursor), file, fillWith("kept")))
	shortfalls := testenv.Must(stage.Commit(t.Context()))
	if got := testenv.Must(os.ReadFile(filepath.Join(dir, "file"))); string(got) != "kept" || len(shortfalls) != 1 || !strings.Contains(shortfalls[0].Reason, "Developer Mode") {
		t.Errorf("got %q, with %v", got, shortfalls)
	}
}

func TestWhichTimesAreReported(t *testing.T) {
	recorded := time.Unix(1_700_000_001, 123_456_789)
	for got, want := range map[time.Time]string{
		recorded.Truncate(100 * time.Nanosecond): "",
		recorded.Truncate(2 * time.Second):       "rounds its time",
		time.Unix(1<<40, 0):                      "exact time 2023-11-14T22:13:21.123456789Z",
	} {
		if reason := timeShortfall(recorded, got); !strings.Contains(reason, want) || (reason == "") != (want == "") {
			t.Errorf("%v: %q", got, reason)
		}
	}
}

func TestWhichAttributesAreRestoredWhere(t *testing.T) {
	for attribute, want := range map[string]string{
		"user.Zone.Identifier": "linux darwin windows", "system.ntfs_attrib": "windows", "com.apple.quarantine": "darwin",
		"com.apple.metadata:kMDItemWhereFroms": "darwin", "com.apple.decmpfs": "", "com.apple.macl": "", "security.capability": "",
	} {
		got := slices.DeleteFunc([]string{"linux", "darwin", "windows"}, func(system string) bool { return !isHarmless(attribute, system) })
		if strings.Join(got, " ") != want {
			t.Errorf("%s: restored on %s", attribute, got)
		}
	}
}
