package main

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

// layers lists the folders from top to bottom, as docs/architecture.md draws them. A package belongs
// to the longest entry that it lies in, and may import its own layer and those after it.
var layers = []string{
	"cmd/capsule",
	"cmd/capsule/internal/legacycmd",
	"cmd/capsule/internal/keys",
	"cmd/capsule/internal/report",
	"cmd/capsule/internal/files",
	"cmd/capsule/internal/cli",
	"cmd/capsule/internal/ui",
	"legacy/sigil/gate",
	"legacy",
	"capsule",
	"seal",
	"crypt",
	"manifest",
	"chain",
	"internal",
}

// commandOnly are the outside modules that no library package may bring into a user's program.
var commandOnly = []string{"github.com/aws/", "github.com/urfave/", "github.com/schollz/"}

// layerOf returns the position of a package's layer, or -1.
func layerOf(folder string) int {
	for ; folder != "."; folder = path.Dir(folder) {
		if i := slices.Index(layers, folder); i >= 0 {
			return i
		}
	}
	return -1
}

func mayImport(folder, imported string) bool {
	own, isOurs := strings.CutPrefix(imported, "example.com/capsule/")
	from := layerOf(folder)
	switch {
	case !isOurs:
		isCommandOnly := slices.ContainsFunc(commandOnly, func(prefix string) bool { return strings.HasPrefix(imported, prefix) })
		return !isCommandOnly || strings.HasPrefix(folder, "cmd/")
	case layers[from] == "legacy": // the other formats know nothing of capsules
		return layerOf(own) == from || layers[max(layerOf(own), 0)] == "internal"
	}
	return layerOf(own) >= from
}

// The files are parsed one by one, so that those for other systems count too.
func TestImportsPointDownward(t *testing.T) {
	seen := map[string]bool{}
	testenv.Do(filepath.WalkDir(testenv.Root, func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name := filepath.ToSlash(testenv.Must(filepath.Rel(testenv.Root, file)))
		if entry.IsDir() && (slices.Contains([]string{".git", ".ci", "scripts", "internal/testenv"}, name) || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		folder := path.Dir(name)
		if layerOf(folder) < 0 {
			t.Errorf("%s is in no layer", name)
			return nil
		}
		seen[layers[layerOf(folder)]] = true
		for _, spec := range testenv.Must(parser.ParseFile(token.NewFileSet(), file, nil, parser.ImportsOnly)).Imports {
			if imported := strings.Trim(spec.Path.Value, `"`); !mayImport(folder, imported) {
				t.Errorf("%s must not import %s", name, imported)
			}
		}
		return nil
	}))
	if len(seen) != len(layers) {
		t.Errorf("found files only in the layers %v", seen)
	}
}

func TestUpwardImportsAreRefused(t *testing.T) {
	for folder, imported := range map[string]string{
		"cmd/capsule/internal/report": "example.com/capsule/cmd/capsule/internal/keys",
		"seal/policy":                 "example.com/capsule/capsule",
		"internal/text":               "example.com/capsule/chain",
		"capsule":                     "example.com/capsule/legacy",
		"legacy/sie":                  "example.com/capsule/seal",
		"capsule/evidence":            "github.com/aws/aws-sdk-go-v2/aws",
	} {
		if mayImport(folder, imported) {
			t.Errorf("%s may import %s", folder, imported)
		}
	}
}
