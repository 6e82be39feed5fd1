//go:build amd64 || arm64

package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
)

// A chore is a command that writes, with all that it writes at or below target.
type chore struct {
	name, command, target string
	// check is a command that accepts only the finished target, and prints want.
	check, want string
}

const secretText = "Accepted password"

var chores = []chore{
	{"seal", "seal ev/auth.log --events log.jsonl -o new.capsule -r self", "new.capsule", "cat new.capsule payload/auth.log", secretText},
	{"seal over a capsule", "seal ev --compress --force -o old.capsule -r notary.key.pub", "old.capsule", "cat old.capsule payload/ev/auth.log -i notary.key", secretText},
	{"sign", "sign old.capsule --role notary -k notary.key", "old.capsule", "verify old.capsule --level l3 --signer notary=notary.key.pub", "VALID"},
	{"stamp", "stamp old.capsule --tsa $TSA", "old.capsule", "verify old.capsule --level l3 --tsa-cert $ROOTS", "VALID"},
	{"rewrap", "rewrap old.capsule -o new.capsule -k notary.key -i lab.key -r self", "new.capsule", "verify new.capsule -i notary.key -i lab.key --predecessor old.capsule", "verified: old.capsule"},
	{"event", "event log.jsonl --actor human:a --action second", "log.jsonl", "chain --log log.jsonl", "second"},
	{"first event", "event new.jsonl --actor human:a --action first", "new.jsonl", "chain --log new.jsonl", "first"},
	{"extract", "extract old.capsule out payload/ev/auth.log program.md", "out", "", ""},
}

// A fault strikes at one call. It is a signal, or else an I/O error.
type fault struct {
	name   string
	signal syscall.Signal
	lasts  bool // every later call of that kind fails too
	at     []callKind
}

var (
	changes = []callKind{opens, writes, syncs, renames, removes, alters}
	faults  = []fault{
		{name: "one error", at: append(changes, reads, closes)},
		{name: "lasting errors", lasts: true, at: changes},
		{name: "interrupt", signal: syscall.SIGINT, at: append(changes, closes)},
		{name: "kill", signal: syscall.SIGKILL, at: changes}, // between two of these, the disk stays as it is
	}
)

func TestAFaultAtEveryCall(t *testing.T) {
	t.Parallel()
	for _, j := range chores {
		t.Run(j.name, func(t *testing.T) {
			b := newBench(t, j)
			for _, f := range faults {
				struck := map[callKind]int{}
				for _, kind := range f.at {
					for b.try(f, kind, struck[kind]) {
						struck[kind]++
					}
				}
				t.Log(f.name, struck)
				if struck[writes] == 0 || struck[syncs] == 0 {
					t.Errorf("%s never struck a write and a sync", f.name)
				}
			}
		})
	}
}

// A bench is a folder in which a chore is run again and again from the same state.
type bench struct {
	*shell
	chore
	console string            // a folder for standard output and error
	before  map[string]string // all but the target
	old     []byte            // the target, if there is one
	tree    map[string]string // what an undisturbed extraction gives
}

func newBench(t *testing.T, j chore) *bench {
	b := &bench{shell: newShell(t), chore: j, console: t.TempDir()}
	if strings.Contains(j.command, "$TSA") {
		tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
		fill := strings.NewReplacer("$TSA", tsa.URL, "$ROOTS", tsa.RootsFile).Replace
		b.chore.command, b.check = fill(j.command), fill(j.check)
	}
	b.ok("capsule seal ev -o old.capsule -r self; capsule event log.jsonl --actor human:a --action first")
	b.old, _ = os.ReadFile(b.path())
	b.before, _, _ = b.survey()
	if j.check == "" {
		b.ok("capsule " + j.command)
		_, b.tree, _ = b.survey()
		b.reset()
	}
	return b
}

func (b *bench) path() string { return filepath.Join(b.dir, b.target) }

// survey sorts what is in the folder: the target, what is marked as unfinished, and the others.
func (b *bench) survey() (others, target map[string]string, partial []string) {
	others, target = map[string]string{}, map[string]string{}
	for name, state := range testenv.Snapshot(b.dir) {
		switch {
		case strings.Contains(name, ".capsule-partial-"):
			partial = append(partial, name)
		case strings.HasPrefix(name, b.target+"/payload/"):
			target[name] = state
		case name == b.target || strings.HasPrefix(name, b.target+"/"): // without a time of its own
			_, target[name], _ = strings.Cut(state, "UTC")
		case name != ".":
			others[name] = state
		}
	}
	return others, target, partial
}

func (b *bench) reset() {
	for _, path := range append(testenv.Must(filepath.Glob(b.dir+"/.capsule-partial-*")), b.path()) {
		testenv.Do(os.RemoveAll(path))
	}
	if b.old != nil {
		b.write(b.target, b.old)
	}
}

// A strike is how a run ended.
type strike struct {
	hit       call // zero if the run made too few calls
	state     *os.ProcessState
	stderr    string
	plaintext []string // the files that were given decrypted bytes
	unsynced  bool     // something was written or renamed after the last sync
}

// try judges one strike, and reports whether the run had such a call.
func (b *bench) try(f fault, kind callKind, n int) bool {
	defer b.reset()
	r := b.strike(f, kind, n)
	if wrong := b.judge(f, r); wrong != "" {
		b.Errorf("%s at %s %d (%s): %s\n%v\n%s", f.name, kind, n, r.hit.path, wrong, r.state, r.stderr)
	}
	return r.hit.kind != ""
}

// strike runs the chore with the fault at the nth call of a kind on a file of the bench.
func (b *bench) strike(f fault, kind callKind, n int) (r strike) {
	cmd := testenv.Command(b.T, filepath.Join(binDir, "capsule"), strings.Fields(b.chore.command)...)
	stdout := testenv.Must(os.Create(b.console + "/stdout"))
	defer stdout.Close()
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = b.dir, slices.Clone(b.env), stdout, &stderr
	supervise(b.T, cmd, func(c call) syscall.Errno {
		if bytes.Contains(c.data, []byte(secretText)) {
			r.plaintext = append(r.plaintext, c.path)
		}
		if strings.HasPrefix(c.path, b.dir) && (c.kind == writes || c.kind == renames || c.kind == syncs) {
			r.unsynced = c.kind != syncs
		} else if !strings.HasPrefix(c.path, b.dir) && c.path != stdout.Name() {
			return 0
		}
		if c.kind != kind {
			return 0
		}
		n--
		if n == -1 {
			r.hit = c
		} else if n >= 0 || !f.lasts {
			return 0
		}
		if f.signal == 0 {
			return syscall.EIO
		}
		_ = cmd.Process.Signal(f.signal)
		time.Sleep(2 * time.Millisecond) // so that it mostly arrives at this call, and not a later one
		return 0
	})
	r.state, r.stderr = cmd.ProcessState, stderr.String()
	return r
}

// judge returns what is wrong with the state that a run left, or "".
func (b *bench) judge(f fault, r strike) string {
	others, target, partial := b.survey()
	now, _ := os.ReadFile(b.path())
	// An empty log, which is made in order to be locked, claims nothing.
	untouched := bytes.Equal(now, b.old) && (b.old != nil || len(target) == 0 || strings.HasSuffix(b.target, ".jsonl"))
	code := ui.ExitCode(r.state.ExitCode())
	if status, _ := r.state.Sys().(syscall.WaitStatus); status.Signal() == syscall.SIGINT {
		code = exitInterrupted // as a shell reports it
	}
	killed := f.signal == syscall.SIGKILL && r.hit.kind != ""
	outside := func(path string) bool {
		return b.tree == nil || !strings.HasPrefix(path, b.path()+"/.capsule-partial-")
	}
	switch {
	case !maps.Equal(others, b.before):
		return "other files changed: " + cmp.Diff(b.before, others)
	case slices.ContainsFunc(r.plaintext, outside), b.tree != nil && code == exitOK && r.plaintext == nil:
		return fmt.Sprint("plaintext went to ", r.plaintext)
	case len(partial) > 0 && !killed && r.hit.kind != removes && !strings.Contains(r.stderr, "a partial extraction remains"):
		return fmt.Sprint("left behind ", partial)
	case killed:
		if untouched || b.tree != nil && (len(target) == 1 || len(partial) > 0) { // a folder that is empty, or marked
			return ""
		}
	case code == exitOK:
		if f.signal == 0 && (r.hit.kind == writes || r.hit.kind == syncs) || f.lasts && r.hit.kind == renames || r.unsynced {
			return "exit 0 for what is not safe on the disk"
		}
	case code == exitInterrupted && f.signal != 0:
		if !untouched {
			return "interrupted, yet the target changed"
		}
		return ""
	case code != exitError || f.signal != 0 || !strings.Contains(r.stderr, syscall.EIO.Error()):
		return "the exit code or the message misses the cause"
	case untouched, len(partial) > 0 && b.tree != nil:
		return ""
	case !slices.ContainsFunc([]string{" is written", " is appended", " is extracted", " remains in "}, func(s string) bool { return strings.Contains(r.stderr, s) }):
		return "the target changed, and the message does not say so"
	}
	return b.unfinished(target)
}

func (b *bench) unfinished(target map[string]string) string {
	if b.tree != nil {
		return cmp.Diff(b.tree, target)
	}
	cmd := testenv.Command(b.T, filepath.Join(binDir, "capsule"), strings.Fields(b.check)...)
	cmd.Dir, cmd.Env = b.dir, b.env
	if out, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(out, []byte(b.want)) {
		return fmt.Sprintf("the target is not whole: %v: %s", err, out)
	}
	return ""
}
