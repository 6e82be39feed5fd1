package evidence_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func contentOf(t *testing.T, c *evidence.Collection, it *evidence.Item) string {
	r := testenv.Must(c.Open(t.Context(), it))
	defer r.Close()
	return string(testenv.Must(io.ReadAll(r)))
}

func TestNamesThatWindowsWouldChange(t *testing.T) {
	dir := filepath.FromSlash(inScratch(t))
	for _, name := range []string{"run", "run.", "run ", "nul"} {
		exact := `\\?\` + dir + `\` + name
		testenv.Do(os.WriteFile(exact, []byte("payload/"+name), 0o644))
		t.Cleanup(func() { testenv.Do(os.Remove(exact)) })
	}
	for _, source := range []evidence.Source{evidence.Path("."), evidence.Path(filepath.VolumeName(dir)), evidence.Path(`\\?\` + dir).As(".")} {
		c := mustCollect(t, evidence.Options{}, source)
		if len(c.Items) != 5 {
			t.Fatalf("found %s", namesOf(c, evidence.Whole))
		}
		for _, it := range c.Items[1:] {
			if got := contentOf(t, c, it); got != it.Name {
				t.Errorf("%q has the content of %q", it.Name, got)
			}
		}
	}
}

func TestALogCanBeRotatedWhileItIsRead(t *testing.T) {
	inScratch(t, "log")
	c := mustCollect(t, evidence.Options{}, evidence.Path("log"))
	r := testenv.Must(c.Open(t.Context(), c.Items[0]))
	defer r.Close()
	if err := os.Rename("log", "log.1"); err != nil {
		t.Error(err)
	}
}

func TestAlternateDataStreams(t *testing.T) {
	testenv.SkipUnderWine(t, "it has no alternate data streams")
	inScratch(t, "setup.exe")
	testenv.Do(os.WriteFile("setup.exe:Zone.Identifier", []byte("ZoneId=3"), 0o644))
	got := mustCollect(t, evidence.Options{}, evidence.Path("setup.exe")).Items[0].Attributes()
	if want := (evidence.Attribute{Name: "user.Zone.Identifier", Value: "ZoneId=3"}); len(got) == 0 || got[len(got)-1] != want {
		t.Errorf("got %q", got)
	}
}
