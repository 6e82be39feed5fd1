package names

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestRenaming(t *testing.T) {
	cases := [][2]string{
		{"log/12:13:14.log", "log/12%3A13%3A14.log"},
		{"aux.dat", "%61ux.dat"},
		{"run.", "run%2E (2)"},
		{"run%2E", "run%2E"},
		{"\xff/a\\b", "%FF/a%5Cb"},
		{"xt_DSCP.h", "xt_DSCP.h"},
		{"xt_dscp.h", "xt_dscp (3).h"},
		{"xt_dscp (2).h", "xt_dscp (2).h"},
		{"A", "A"},
		{"a/x", "a (2)/x"},
		{"\u00e9", "\u00e9"},
		{"e\u0301", "e\u0301 (2)"},
		{strings.Repeat(":", 100) + ".log", strings.Repeat("%3A", 82) + "%...~.log"},
	}
	var paths []string
	for _, c := range cases {
		paths = append(paths, c[0])
	}
	var r Renamer
	changed := r.Add(paths)
	for _, c := range cases {
		if got := r.Path(c[0]); got != c[1] {
			t.Errorf("%q became %q, want %q", c[0], got, c[1])
		}
	}
	if !slices.Contains(changed, "a") || slices.Contains(changed, "a/x") {
		t.Error("what lies in a renamed folder is not renamed itself")
	}
}

func TestRenamedPathsArePortableAndDistinct(t *testing.T) {
	piece := rapid.SampledFrom([]string{"a", "A", ".", " ", ":", "%3A", "nul", " (2)", "\xff", "\u00e9", "e\u0301", strings.Repeat("\u00e9", 126)})
	element := rapid.Map(rapid.SliceOfN(piece, 1, 3), func(pieces []string) string { return strings.Join(pieces, "") })
	path := rapid.Map(rapid.SliceOfN(element, 1, 2), func(elements []string) string { return strings.Join(elements, "/") })
	rapid.Check(t, func(t *rapid.T) {
		paths := rapid.SliceOfNDistinct(path, 1, 40, rapid.ID).Draw(t, "paths")
		var r Renamer
		r.Add(paths[:len(paths)/2])
		r.Add(paths[len(paths)/2:])
		seen := map[string]bool{}
		for _, p := range paths {
			renamed := r.Path(p)
			if seen[Fold(renamed)] {
				t.Fatalf("%q is taken twice", renamed)
			}
			seen[Fold(renamed)] = true
			for element := range strings.SplitSeq(renamed, "/") {
				if WindowsFault(element) != "" || len(element) > longestName {
					t.Fatalf("%q became %q", p, renamed)
				}
			}
		}
	})
}
