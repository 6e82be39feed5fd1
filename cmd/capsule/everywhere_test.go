package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"

	"example.com/capsule/internal/testenv"
)

// These tests run the commands within the test's own process and need no shell, so they also
// serve on Windows, on macOS and under an emulator.

// inFurnishedFolder changes to a new folder with keys and evidence.
func inFurnishedFolder(t *testing.T) {
	forgetUser(t)
	t.Chdir(t.TempDir())
	furnish(".")
	t.Setenv("CAPSULE_KEY", "lab.key")
}

// succeed runs a command, and returns its standard output and its standard error.
func succeed(t *testing.T, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, messages bytes.Buffer
	if code := run(append([]string{"capsule"}, args...), nil, &out, &messages); code != 0 {
		t.Errorf("%q: exit %d\n%s%s", args, code, &out, &messages)
	}
	return out.String(), messages.String()
}

func TestSignaturesMadeAtOnceAreAllKept(t *testing.T) {
	inFurnishedFolder(t)
	succeed(t, "seal", "ev")
	verify := []string{"verify", "ev.capsule"}
	var signers sync.WaitGroup
	for i := range 4 {
		key := fmt.Sprint("witness", i)
		succeed(t, "keygen", "-o", key)
		verify = append(verify, "--signer", key+".pub")
		signers.Go(func() { succeed(t, "sign", "ev.capsule", "--role", "approver", "--key", key) })
	}
	signers.Wait()
	succeed(t, verify...)
}

func TestAFolderComesBackWithoutComplaint(t *testing.T) {
	inFurnishedFolder(t)
	succeed(t, "seal", "--compress", "--recipient", "self", "ev")
	if _, warnings := succeed(t, "extract", "--quiet", "ev.capsule", "out"); warnings != "" {
		t.Error(warnings)
	}
	for _, name := range []string{"ev/auth.log", "ev/notes/todo.tmp"} {
		if !bytes.Equal(testenv.Must(os.ReadFile(name)), testenv.Must(os.ReadFile("out/payload/"+name))) {
			t.Errorf("%s differs", name)
		}
	}
}

func TestExtractingUnderOtherNames(t *testing.T) {
	inFurnishedFolder(t)
	sources := []string{"--as", "12:13:14.log=ev/auth.log", "--as", "Twin=ev/notes", "--as", "twin=events.jsonl"}
	succeed(t, append([]string{"seal", "-o", "odd.capsule"}, sources...)...)
	succeed(t, append([]string{"seal", "-o", "set", "--volume-size", "16M"}, sources...)...)
	for _, sealed := range []string{"odd.capsule", "set"} {
		out := sealed + "-out"
		listed, _ := succeed(t, "extract", "--quiet", "--rename", sealed, out)
		if listed != `renamed "payload/12:13:14.log" to "payload/12%3A13%3A14.log"`+"\n"+`renamed "payload/twin" to "payload/twin (2)"`+"\n" {
			t.Errorf("%s: listed\n%s", sealed, listed)
		}
		for name, source := range map[string]string{"12%3A13%3A14.log": "ev/auth.log", "Twin/todo.tmp": "ev/notes/todo.tmp", "twin (2)": "events.jsonl"} {
			if got, err := os.ReadFile(out + "/payload/" + name); !bytes.Equal(got, testenv.Must(os.ReadFile(source))) {
				t.Errorf("%s: %s holds %q, %v", sealed, name, got, err)
			}
		}
	}
	line, _ := succeed(t, "extract", "--json", "--rename", "odd.capsule", "part", "*.log")
	if !strings.Contains(line, `"renamed":[{"path":"payload/12:13:14.log","as":"payload/12%3A13%3A14.log"}]`) {
		t.Error(line)
	}
}

func TestEveryListOfFilesTakesWildcardsOnWindows(t *testing.T) {
	for _, c := range newProgram(newEnv(nil, io.Discard, io.Discard)).Commands() {
		// "[PATH...]" are paths within a capsule.
		if listsFiles := strings.HasSuffix(c.Arguments, "..."); c.FileArgs != listsFiles {
			t.Errorf("%s %s: FileArgs is %v", c.Title(), c.Arguments, c.FileArgs)
		}
	}
}

func TestPathsAsTheyAreTypedOnWindows(t *testing.T) {
	if runtime.GOOS != "windows" {
		t.Skip("elsewhere the shell expands wildcards, and a backslash is part of a name")
	}
	inFurnishedFolder(t)
	succeed(t, "seal", "-o", "all.capsule", "--exclude", `NOTES\*.TMP`, `ev\*`)
	succeed(t, "verify", "*.CAPSULE")
	succeed(t, "extract", "all.capsule", "out", `payload\auth.log`)
	if listed, _ := succeed(t, "ls", "--long", "all.capsule"); !strings.Contains(listed, "excluded") {
		t.Error(listed)
	}
}
