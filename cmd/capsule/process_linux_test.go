package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
)

// The tests in the *_linux_test.go files run the real program from a shell.

var (
	sourceDir = testenv.Must(os.Getwd())
	binDir    string
	build     = sync.OnceValue(func() error {
		binDir = testenv.Must(os.MkdirTemp("", "capsule-bin"))
		cmd := exec.CommandContext(context.Background(), "go", "build", "-o", binDir, ".")
		cmd.Dir, cmd.Env, cmd.Stderr = sourceDir, startEnvironment, os.Stderr
		return errors.Join(os.Chmod(binDir, 0o755), cmd.Run())
	})
	startEnvironment = os.Environ()
)

const (
	exitOK          = ui.ExitOK
	exitRejected    = ui.ExitRejected
	exitError       = ui.ExitError
	exitIncomplete  = ui.ExitIncomplete
	exitInterrupted = ui.ExitInterrupted
)

func allCommands() []cli.Command { return newProgram(newEnv(nil, io.Discard, io.Discard)).Commands() }

func TestMain(m *testing.M) {
	defer func() { _ = os.RemoveAll(binDir) }()
	m.Run()
}

// A shell is a furnished folder, which is also the home, with capsule on the PATH.
// Its commands have no terminal.
type shell struct {
	*testing.T
	dir  string
	env  []string
	user *syscall.Credential
}

func newShell(t *testing.T, programs ...string) *shell {
	t.Helper()
	if testing.Short() {
		t.Skip("runs the real program, where the race detector cannot follow")
	}
	t.Parallel()
	for _, name := range append(programs, "bash") {
		testenv.Command(t, name)
	}
	testenv.Do(build())
	// Not t.TempDir: sockets need a short path, and other users a way in.
	dir := testenv.Must(os.MkdirTemp("", "capsule"))
	t.Cleanup(func() { testenv.Do(os.RemoveAll(dir)) })
	furnish(dir)
	return &shell{T: t, dir: dir, env: []string{"HOME=" + dir, "CAPSULE_KEY=" + dir + "/lab.key", "PATH=" + binDir + ":" + os.Getenv("PATH"), "LC_ALL=C.UTF-8"}}
}

// unprivileged makes later commands run as a user whom modes bind.
func (sh *shell) unprivileged() {
	if os.Geteuid() == 0 {
		sh.ok("chown -R 65534:65534 .")
		sh.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	}
}

func (sh *shell) command(script string) *exec.Cmd {
	cmd := testenv.Command(sh.T, "bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = sh.dir, sh.env, &syscall.SysProcAttr{Setsid: true, Credential: sh.user}
	return cmd
}

// startAgent gives later commands an ssh-agent of their own.
func (sh *shell) startAgent() {
	agent := sh.command("exec ssh-agent -D -a $PWD/agent.sock")
	ready := testenv.Must(agent.StdoutPipe())
	testenv.Do(agent.Start())
	sh.Cleanup(func() { _ = agent.Wait() }) // the test's context has ended it
	testenv.Must(io.ReadFull(ready, make([]byte, 1)))
	sh.env = append(sh.env, "SSH_AUTH_SOCK="+sh.dir+"/agent.sock")
}

type result struct {
	stdout, stderr string
}

// run requires the script to exit with code, and its standard error to have each of the messages.
func (sh *shell) run(code ui.ExitCode, script string, messages ...string) result {
	sh.Helper()
	var stdout, stderr bytes.Buffer
	cmd := sh.command(script)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != int(code) {
		sh.Fatalf("%s: got %v, want %v\n%s%s", script, err, code, &stdout, &stderr)
	}
	for _, message := range messages {
		if !strings.Contains(stderr.String(), message) {
			sh.Fatalf("%s: no %q in:\n%s", script, message, &stderr)
		}
	}
	return result{stdout: stdout.String(), stderr: stderr.String()}
}

func (sh *shell) ok(script string, messages ...string) string {
	sh.Helper()
	return sh.run(exitOK, script, messages...).stdout
}

// prints requires the script to succeed and print each of the texts.
func (sh *shell) prints(script string, texts ...string) {
	sh.Helper()
	out := sh.ok(script)
	for _, text := range texts {
		if !strings.Contains(out, text) {
			sh.Fatalf("%s: no %q in:\n%s", script, text, out)
		}
	}
}

// harmless is run for a script that must print no result and change no file.
func (sh *shell) harmless(code ui.ExitCode, script string, messages ...string) result {
	sh.Helper()
	const listing = `find . ! -type d -printf '%p %i %s %T@\n' -o -print | sort`
	before := sh.ok(listing)
	r := sh.run(code, script, messages...)
	if after := sh.ok(listing); after != before || r.stdout != "" {
		sh.Fatalf("%s printed %q, and changed\n%s\ninto\n%s", script, r.stdout, before, after)
	}
	return r
}

func (sh *shell) write(name string, data []byte) {
	testenv.Do(os.WriteFile(filepath.Join(sh.dir, name), data, 0o600))
}

func (sh *shell) read(name string) string {
	return string(testenv.Must(os.ReadFile(filepath.Join(sh.dir, name))))
}
