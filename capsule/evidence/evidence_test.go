package evidence_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func tree(names ...string) fs.FS {
	fsys := fstest.MapFS{}
	for _, name := range names {
		fsys[name] = &fstest.MapFile{}
	}
	return fsys
}

func namesOf(c *evidence.Collection, status evidence.Status) string {
	var names []string
	for _, it := range c.Items {
		if it.Status == status {
			names = append(names, strings.TrimPrefix(it.Name, "payload/"))
		}
	}
	return strings.Join(names, " ")
}

func TestExclude(t *testing.T) {
	source := evidence.FS("ev", tree("a.tmp", "cache/x", "log/b.tmp", "log/cache", "log/old/c.gz"))
	for pattern, want := range map[string]string{
		"*.tmp":                "ev/a.tmp ev/log/b.tmp",
		"cache":                "ev/cache ev/log/cache",
		"cache/":               "ev/cache",
		"log/*.tmp":            "ev/log/b.tmp",
		"./log/old/":           "ev/log/old",
		"ev/**/*.gz":           "ev/log/old/c.gz",
		"payload/ev/log/b.tmp": "ev/log/b.tmp",
		"a.tmp*{,.gz}":         "ev/a.tmp",
		"log/old/**":           "ev/log/old",
		"*.bak":                "",
	} {
		c := testenv.Must(evidence.Collect(t.Context(), evidence.Options{Exclude: []string{pattern}}, source))
		if got := namesOf(c, evidence.Excluded); got != want || (want == "") != (len(c.Warnings) == 1) {
			t.Errorf("%s: excluded %q, with warnings %q", pattern, got, c.Warnings)
		}
	}
	if _, err := evidence.Collect(t.Context(), evidence.Options{Exclude: []string{"[a"}}, source); err == nil {
		t.Error("a broken pattern was accepted")
	}
}

func TestWhereSourcesLand(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.WriteFiles(".", map[string]string{"top/x/log": "", "top/y/log": ""})
	t.Chdir("top/x")
	for want, sources := range map[string][]evidence.Source{
		"payload log":                         {evidence.Path(".")},
		"y y/log":                             {evidence.Path("../y/.")},
		"x x/log":                             {evidence.Path("../x/")},
		"top top/x top/x/log top/y top/y/log": {evidence.Path("..")},
		"payload a a/b a/c log":               {evidence.Bytes("a/b", nil), evidence.Bytes("a/c", nil), evidence.Path("./")},
		"log other":                           {evidence.Path("log"), evidence.Path("../y/log").As("other")},
		`"log" and "../y/log" would both become "payload/log"`: {evidence.Path("log"), evidence.Path("../y/log")},
		`"./log" and "../y/log" would both`:                    {evidence.Path("."), evidence.Path("../y/log")},
		`would both become "payload/a"`:                        {evidence.Bytes("a", nil), evidence.Bytes("a/b", nil)},
		`"../a" cannot be a name`:                              {evidence.Bytes("../a", nil)},
		"over the limit of 4096":                               {evidence.Bytes(strings.Repeat("\xff/", 1100)+"x", nil)},
	} {
		c, err := evidence.Collect(t.Context(), evidence.Options{}, sources...)
		if err == nil && namesOf(c, evidence.Whole) != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %+v, %v; want %s", c, err, want)
		}
	}
}

func TestPortabilityWarnings(t *testing.T) {
	for want, names := range map[string][]string{
		"":                              {"a/x", "b/X", "auxiliary"},
		"differ only in case":           {"xt_DSCP.h", "xt_dscp.h"},
		`"payload/A" and "payload/a"`:   {"A", "a/file"},
		"only in Unicode normalisation": {"\u00e9.txt", "e\u0301.txt"},
		"reserved for a device":         {"aux.dat"},
		"2 more names":                  strings.Split("a: b: c: d: e: f: g: h: i: j: k: l:", " "),
	} {
		c := testenv.Must(evidence.Collect(t.Context(), evidence.Options{}, evidence.FS(".", tree(names...))))
		if got := strings.Join(c.Warnings, "\n"); !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%q: %s", names, got)
		}
	}
}

// The example in the documentation is the stored format, so this pins both.
func TestDocumentedExample(t *testing.T) {
	_, example, _ := strings.Cut(string(testenv.Must(os.ReadFile("../../docs/inventory.md"))), "```jsonl\n")
	example, _, _ = strings.Cut(example, "```")
	inventory := testenv.Must(evidence.Decode(strings.NewReader(example)))
	var again bytes.Buffer
	if err := inventory.Encode(&again); err != nil || again.String() != example {
		t.Errorf("%v\n%s", err, cmp.Diff(example, again.String()))
	}
	want := &evidence.Item{
		Name: "payload/log/\xffodd", Type: evidence.Symlink, Target: "auth.log", HasMode: true, Mode: 0o777,
		ModTime: time.Date(30828, 9, 14, 2, 48, 5, 477_580_700, time.UTC),
	}
	if diff := cmp.Diff(want, inventory.Items[len(inventory.Items)-1], cmpopts.IgnoreUnexported(evidence.Item{})); diff != "" {
		t.Error(diff)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(`{"version":1}` + "\n" + `{"name":"payload/%FF","type":"symlink","target":"x","mode":"0777","mtime":"@-1+5"}` + "\n")
	f.Fuzz(func(t *testing.T, text string) {
		inventory, err := evidence.Decode(strings.NewReader(text))
		if err != nil {
			return
		}
		for _, it := range inventory.Items {
			if !strings.HasPrefix(it.Name+"/", "payload/") || strings.Contains(it.Name+"/", "/../") {
				t.Errorf("%q was accepted", it.Name)
			}
		}
	})
}

func ExampleCollect() {
	logs := fstest.MapFS{"auth.log": {Data: []byte("invented\n")}, "auth.log.tmp": {}}
	c, err := evidence.Collect(context.Background(), evidence.Options{Exclude: []string{"*.tmp"}}, evidence.FS("log", logs))
	if err != nil {
		panic(err)
	}
	for _, it := range c.Items {
		fmt.Printf("%s %s %q\n", it.Type, it.Name, it.Status)
	}
	// Output:
	// dir payload/log ""
	// file payload/log/auth.log ""
	// file payload/log/auth.log.tmp "excluded"
}
