package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
)

// An example is one command of a "console" block in the documentation.
type example struct {
	command, exit string
	shown         []string // lines of its output, in which … stands for any text
}

var (
	consoleBlock = regexp.MustCompile("(?ms)^```console\n(.*?)^```")
	goProgram    = regexp.MustCompile("(?ms)^```go\n(package main\n.*?)^```")
	exitComment  = regexp.MustCompile(`# exit (\d+)`)
	hereDocument = regexp.MustCompile(`<<-? *'?(\w+)'?`)
)

func examplesIn(page string) (all []example) {
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		until, continued := "", false
		for line := range strings.Lines(block[1]) {
			line = strings.TrimSuffix(line, "\n")
			command, starts := strings.CutPrefix(line, "$ ")
			switch last := len(all) - 1; {
			case until != "" || continued:
				all[last].command += "\n" + line
			case starts:
				all = append(all, example{command: command, exit: "0"})
			default:
				all[last].shown = append(all[last].shown, line)
				continue
			}
			if m := hereDocument.FindStringSubmatch(line); m != nil && until == "" {
				until = m[1]
			} else if line == until {
				until = ""
			}
			if m := exitComment.FindStringSubmatch(line); m != nil {
				all[len(all)-1].exit = m[1]
			}
			continued = strings.HasSuffix(line, `\`) || strings.HasSuffix(line, "|")
		}
	}
	return all
}

// Each page's commands run in order in one shell, as a reader would type them.
func TestDocumentedCommands(t *testing.T) {
	glob := func(pattern string) []string {
		paths := testenv.Must(filepath.Glob(filepath.Join(testenv.Root, pattern)))
		if paths == nil {
			t.Fatalf("found no %s", pattern)
		}
		return paths
	}
	found := 0
	for _, path := range slices.Concat(glob("README.md"), glob("docs/*.md"), glob("testdata/releases/*/README.md")) {
		page := string(testenv.Must(os.ReadFile(path)))
		examples := examplesIn(page)
		found += len(examples)
		if len(examples) == 0 {
			continue
		}
		t.Run(testenv.Must(filepath.Rel(testenv.Root, path)), func(t *testing.T) {
			sh := newShell(t)
			sh.env = append(sh.env, "CAPSULE_KEY=")
			script := fmt.Sprintf("trap 'kill $(jobs -p) 2>/dev/null || true' EXIT; mkdir work; cd work; cp -R %s/testdata .\n", ui.ShellQuote(testenv.Root))
			if strings.Contains(page, "$TSA") {
				tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
				script += fmt.Sprintf("TSA=%s; cp %s tsa-roots.pem\n", tsa.URL, tsa.RootsFile)
			}
			if program := goProgram.FindStringSubmatch(page); program != nil {
				if lines := strings.Count(program[1], "\n"); lines >= 30 {
					t.Errorf("the program has %d lines", lines)
				}
				sh.write("main.go", []byte(program[1]))
				env := testenv.Command(t, "go", "env", "GOCACHE", "GOMODCACHE", "GOFLAGS", "CGO_ENABLED")
				env.Env = startEnvironment
				v := strings.Split(testenv.Output(t, env), "\n")
				sh.env = append(sh.env, "GOCACHE="+v[0], "GOMODCACHE="+v[1], "GOFLAGS="+v[2], "CGO_ENABLED="+v[3], "CHECKOUT="+testenv.Root)
				sh.env = append(sh.env, slices.DeleteFunc(slices.Clone(startEnvironment), func(v string) bool { return !strings.HasPrefix(v, "GO") })...)
				script += "go telemetry off; mv ../main.go .\n"
			}
			script += "set +eu +o pipefail\n"
			for i, e := range examples {
				script += fmt.Sprintf("{ %s\n} >~/out.%d 2>&1 </dev/null; echo -n $? >~/exit.%[2]d\n", e.command, i)
			}
			sh.ok(script)
			for i, e := range examples {
				out := sh.read(fmt.Sprint("out.", i))
				if got := sh.read(fmt.Sprint("exit.", i)); got != e.exit {
					t.Fatalf("%s: exit %s, want %s\n%s", e.command, got, e.exit, out)
				}
				for _, line := range e.shown {
					if pattern := strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*"); !regexp.MustCompile(`(?m)^` + pattern + `$`).MatchString(out) {
						t.Errorf("%s: no line %q in:\n%s", e.command, line, out)
					}
				}
			}
		})
	}
	if found == 0 {
		t.Error("found no commands")
	}
}
