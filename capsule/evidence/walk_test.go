package evidence_test

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

// inScratch changes to a new folder with these empty files, and returns its real path.
func inScratch(t *testing.T, names ...string) string {
	dir := testenv.Must(filepath.EvalSymlinks(t.TempDir()))
	t.Chdir(dir)
	for _, name := range names {
		testenv.WriteFiles(".", map[string]string{name: ""})
	}
	return filepath.ToSlash(dir)
}

// mustCollect also checks that the items make a tree that can be stored.
func mustCollect(t *testing.T, opts evidence.Options, sources ...evidence.Source) *evidence.Collection {
	t.Helper()
	c, err := evidence.Collect(t.Context(), opts, sources...)
	if err == nil {
		err = c.Inventory().Encode(io.Discard)
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func wantText(t *testing.T, what string, lines []string, want string) {
	t.Helper()
	if got := strings.Join(lines, "\n"); !strings.Contains(got, want) || (got == "") != (want == "") {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}

func TestNoWildcardMatchesAboveASource(t *testing.T) {
	here := inScratch(t, "tmp/[1]/ev/a.log", "tmp/[1]/ev/tmp/b", "tmp/[1]/ev/old/c")
	sources := map[string]evidence.Source{
		"relative": evidence.Path("tmp/[1]/ev"),
		"absolute": evidence.Path(here + "/tmp/[1]/ev"),
		"renamed":  evidence.Path("tmp/[1]/ev").As("tmp/ev"),
		"kept":     evidence.KeepPaths("tmp/[1]/ev"),
		"listed":   evidence.List("tmp/[1]/ev/a.log", "tmp/[1]/ev/tmp/b", "tmp/[1]/ev/old/c"),
	}
	for pattern, want := range map[string]string{
		"**/tmp/**":                 "tmp",
		"tmp":                       "tmp",
		"**/payload/**":             "",
		"**/?1?/**":                 "",
		here + "/*/*/ev/old":        "",
		here + "/tmp/[1]/ev/old":    "old",
		here + `/tmp/\[1\]/e*/*log`: "a.log",
	} {
		for kind, source := range sources {
			c := mustCollect(t, evidence.Options{Exclude: []string{pattern}}, source)
			_, got, _ := strings.Cut(namesOf(c, evidence.Excluded), "ev/")
			unused := strings.Contains(strings.Join(c.Warnings, "\n"), "matched nothing")
			if got != want || unused != (want == "") {
				t.Errorf("%s, %s: excluded %q, with warnings %q", pattern, kind, namesOf(c, evidence.Excluded), c.Warnings)
			}
		}
	}
	t.Chdir("tmp")
	c := mustCollect(t, evidence.Options{Exclude: []string{"/**/old"}}, evidence.Path("."))
	wantText(t, "the reason", c.Warnings, "no wildcard matches a folder above a source")
}

func TestLosingASourceIsNeverSilent(t *testing.T) {
	inScratch(t, "a/x.log", "a/sub/y.log", "b/z")
	a, b := evidence.Path("a"), evidence.Path("b")
	for _, c := range []struct {
		pattern          string
		sources          []evidence.Source
		warning, failure string
	}{
		{"a", []evidence.Source{a, b}, `the source "a" is excluded whole, by "a"`, ""},
		{"a/**", []evidence.Source{evidence.KeepPaths("a", "b")}, `a" is excluded whole`, ""},
		{"sub", []evidence.Source{evidence.KeepPaths("a", "a/sub/y.log")}, `y.log" is excluded whole`, ""},
		{"*.log", []evidence.Source{a, b}, `every file in "a" is excluded`, ""},
		{"x.log", []evidence.Source{a, b}, "", ""},
		{"a", []evidence.Source{a}, "", "every source is excluded"},
		{"*", []evidence.Source{a, b, evidence.Bytes("c", nil)}, "", "every source is excluded"},
		{"*", []evidence.Source{evidence.Path(".")}, "", "every source is excluded"},
		{"*.log", []evidence.Source{evidence.List("a/x.log", "a/sub/y.log")}, "", "every source is excluded"},
	} {
		got, err := evidence.Collect(t.Context(), evidence.Options{Exclude: []string{c.pattern}}, c.sources...)
		if err != nil {
			wantText(t, c.pattern, []string{err.Error()}, c.failure)
			continue
		}
		wantText(t, c.pattern, nil, c.failure)
		wantText(t, c.pattern, got.Warnings, c.warning)
	}
}

func TestKeptPaths(t *testing.T) {
	inScratch(t, "home/a/history", "home/a/other", "home/a.b/history", "home/b/history", "etc/hosts")
	for want, sources := range map[string][]evidence.Source{
		"home home/a home/a/history home/a.b home/a.b/history": {evidence.KeepPaths("home/a.b/history", "./home//a/history")},
		"home home/a home/a/history home/a/other":              {evidence.List("home/a/other", "home/a/", "home/a/other"), evidence.KeepPaths("home/a")},
		"etc etc/hosts notes":                                  {evidence.List("etc/hosts"), evidence.Bytes("notes", nil)},
		"web1 web1/etc web1/etc/hosts":                         {evidence.List("etc/hosts").As("web1")},
		"payload etc etc/hosts home home/a home/a/history home/a/other home/a.b home/a.b/history home/b home/b/history": {evidence.List("etc/hosts", ".", "home")},
		"": {evidence.List()},
	} {
		if got := namesOf(mustCollect(t, evidence.Options{}, sources...), evidence.Whole); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
	absolute := namesOf(mustCollect(t, evidence.Options{}, evidence.KeepPaths(testenv.Must(filepath.Abs("etc")))), evidence.Whole)
	if up := namesOf(mustCollect(t, evidence.Options{}, evidence.KeepPaths("home/../etc")), evidence.Whole); up != absolute || !strings.HasSuffix(up, "/etc/hosts") {
		t.Errorf("got %s and %s", up, absolute)
	}
	if _, err := evidence.Collect(t.Context(), evidence.Options{}, evidence.KeepPaths("")); err == nil {
		t.Error("an empty path was taken for the current folder")
	}
	if _, err := evidence.Collect(t.Context(), evidence.Options{}, evidence.KeepPaths("etc/hosts"), evidence.Path("etc")); !errors.Is(err, evidence.ErrSameName) {
		t.Errorf("got %v", err)
	}
}

func TestListedPathThatIsMissing(t *testing.T) {
	inScratch(t, "a/x")
	list := evidence.List("a", "a/gone", "b/gone")
	if _, err := evidence.Collect(t.Context(), evidence.Options{}, list); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("got %v", err)
	}
	if got := namesOf(mustCollect(t, evidence.Options{KeepGoing: true}, list), evidence.Missing); got != "a/gone b/gone" {
		t.Errorf("missing: %s", got)
	}
}

func TestWalkYieldsItemsAsItFindsThem(t *testing.T) {
	inScratch(t, "ev/a/x", "ev/b/y")
	w := testenv.Must(evidence.NewWalker(evidence.Options{}, evidence.Path("ev")))
	var items []*evidence.Item
	enough := errors.New("enough")
	err := w.Walk(t.Context(), func(it *evidence.Item) error {
		items = append(items, it)
		switch it.Name {
		case "payload/ev/a/x":
			testenv.WriteFiles("ev", map[string]string{"b/late": "made during the walk"})
		case "payload/ev/b/late":
			return enough
		}
		return nil
	})
	part := w.Collection(items)
	if got := namesOf(part, evidence.Whole); !errors.Is(err, enough) || got != "ev ev/a ev/a/x ev/b ev/b/late" {
		t.Fatalf("got %s, %v", got, err)
	}
	if got := readItem(t, part, items[4]); got != "made during the walk" {
		t.Errorf("read %q", got)
	}
}

func readItem(t *testing.T, c *evidence.Collection, it *evidence.Item) string {
	content := testenv.Must(c.Open(t.Context(), it))
	defer content.Close()
	return string(testenv.Must(io.ReadAll(content)))
}

func TestFolderOfSeveralBatches(t *testing.T) {
	inScratch(t, "wide/0000/inner", "seed")
	const count = 4200
	for i := 1; i < count; i++ {
		if name := fmt.Sprintf("wide/%04d", i); os.Link("seed", name) != nil {
			testenv.Do(os.WriteFile(name, nil, 0o600))
		}
	}
	once := mustCollect(t, evidence.Options{}, evidence.Path("wide"))
	if tally := evidence.Count(once.Items); tally.Files != count || once.Items[len(once.Items)-1].Name != "payload/wide/4199" {
		t.Errorf("%+v", tally)
	}
	for _, perPass := range []int{700, count - 1, count} {
		evidence.SetNamesPerPass(t, perPass)
		again := mustCollect(t, evidence.Options{}, evidence.KeepPaths("wide", "wide/0700", "wide/4199"))
		if namesOf(again, evidence.Whole) != namesOf(once, evidence.Whole) {
			t.Errorf("with %d names in a pass, the walk found %d items, or another order", perPass, len(again.Items))
		}
	}
}
