package main

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmdtest"

	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// people have the same invented keys in every test.
var people = []string{"lab", "notary", "stranger"}

func keyOf(name string) (ed25519.PrivateKey, keys.Forms) {
	seed := sha256.Sum256([]byte(name))
	secret := ed25519.NewKeyFromSeed(seed[:])
	return secret, testenv.Must(keys.SignerForms(seal.PublicKey(secret[32:])))
}

// furnish puts the keys and a small folder of evidence into dir.
func furnish(dir string) {
	for _, name := range people {
		secret, forms := keyOf(name)
		testenv.WriteFiles(dir, map[string]string{name + ".key": string(testenv.Must(keyfile.Marshal(secret, ""))), name + ".key.pub": *forms.SSH + "\n"})
	}
	testenv.WriteFiles(dir, map[string]string{
		"ev/auth.log": strings.Repeat("Accepted password for deploy\n", 3), "ev/notes/todo.tmp": "call back\n", "skill/SKILL.md": "# Triage\n",
		"events.jsonl": `{"actor":"ai:triage","action":"read","target":"auth.log","payload":{"summary":"one login"}}` + "\n",
	})
	testenv.Do(os.Mkdir(filepath.Join(dir, "ev/empty"), 0o755))
	testenv.Do(filepath.WalkDir(filepath.Join(dir, "ev"), func(path string, entry fs.DirEntry, err error) error {
		testenv.Do(err)
		testenv.Do(os.Chmod(path, map[bool]fs.FileMode{true: 0o755, false: 0o644}[entry.IsDir()]))
		return os.Chtimes(path, time.Time{}, time.Unix(1772330000, 5))
	}))
}

var randomText = regexp.MustCompile(`ssh-ed25519 AAAA[\w+/]{64}|age1\w{58}|[0-9a-f]{64}|[0-9a-f]{32}`)

var notFoundOnWindows = regexp.MustCompile(`The system cannot find the (file|path) specified\.`)

// scrub hides what differs from run to run or from user to user, but not the known keys.
func scrub(out []byte) []byte {
	known := ""
	for _, name := range people {
		_, forms := keyOf(name)
		known += fmt.Sprint(*forms.SSH, forms.Ed25519, forms.X25519, forms.Age)
	}
	out = bytes.ReplaceAll(out, []byte(testenv.Must(os.Getwd())), []byte("$ROOTDIR"))
	out = bytes.ReplaceAll(out, fmt.Appendf(nil, "%-11s", fmt.Sprintf("%d:%d", os.Geteuid(), os.Getegid())), []byte("<owner>    "))
	out = notFoundOnWindows.ReplaceAll(out, []byte("no such file or directory"))
	return randomText.ReplaceAllFunc(out, func(text []byte) []byte {
		if strings.Contains(known, string(text)) {
			return text
		}
		return []byte("<varies>")
	})
}

func TestGolden(t *testing.T) {
	if runtime.GOOS != "windows" {
		newSuite(t, "testdata").Run(t, *update)
		return
	}
	// Windows has no modes or owners to show, and looks for ssh-agent elsewhere.
	aboutUnix, dir := regexp.MustCompile(`"mode":"|rw-r--|<owner>|\$ROOTDIR|SSH_AUTH_SOCK`), t.TempDir()
	for _, path := range testenv.Must(filepath.Glob("testdata/*.ct")) {
		if script := testenv.Must(os.ReadFile(path)); !aboutUnix.Match(script) {
			testenv.WriteFiles(dir, map[string]string{filepath.Base(path): string(script)})
		}
	}
	newSuite(t, dir).Run(t, false)
}

// forgetUser keeps a test from the keys, the settings and the ssh-agent of whoever runs it.
func forgetUser(t *testing.T) {
	for _, name := range []string{"HOME", "APPDATA", "XDG_CONFIG_HOME", "CAPSULE_KEY", "CAPSULE_PASSPHRASE", "SSH_AUTH_SOCK", "SOURCE_DATE_EPOCH"} {
		t.Setenv(name, "")
	}
	if runtime.GOOS == "windows" { // where an empty one means OpenSSH's own
		t.Setenv("SSH_AUTH_SOCK", `\\.\pipe\capsule-test-without-agent`)
	}
}

func newSuite(t *testing.T, dir string) *cmdtest.TestSuite {
	forgetUser(t)
	suite := testenv.Must(cmdtest.Read(dir))
	suite.DisableLogging = true
	suite.Setup = func(dir string) error {
		furnish(dir)
		for name, value := range map[string]string{"HOME": dir, "APPDATA": dir, "CAPSULE_KEY": "lab.key", "CAPSULE_PASSPHRASE": "", "SOURCE_DATE_EPOCH": "1772345678"} {
			t.Setenv(name, value)
		}
		return nil
	}
	program := cmdtest.InProcessProgram("capsule", func() int { return run(os.Args, os.Stdin, os.Stdout, os.Stderr) })
	suite.Commands["capsule"] = func(args []string, input string) ([]byte, error) {
		out, err := program(args, input)
		return scrub(out), err
	}
	// damage FILE OLD NEW replaces the first occurrence of some text.
	suite.Commands["damage"] = func(args []string, _ string) ([]byte, error) {
		return nil, os.WriteFile(args[0], bytes.Replace(testenv.Must(os.ReadFile(args[0])), []byte(args[1]), []byte(args[2]), 1), 0o644)
	}
	// move FROM TO renames a file.
	suite.Commands["move"] = func(args []string, _ string) ([]byte, error) { return nil, os.Rename(args[0], args[1]) }
	// find PATTERN lists the paths that match.
	suite.Commands["find"] = func(args []string, _ string) ([]byte, error) {
		paths, err := filepath.Glob(args[0])
		return []byte(filepath.ToSlash(fmt.Sprintln(paths))), err
	}
	return suite
}
