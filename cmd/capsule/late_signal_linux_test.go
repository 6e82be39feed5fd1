//go:build amd64 || arm64

package main

import (
	"strings"
	"syscall"
	"testing"
	"time"
)

// Exit code 130 says that nothing was written. Here a signal comes at each sync and rename, and
// when the result is printed.
func TestASignalAfterWritingIsNoInterrupt(t *testing.T) {
	sh := newShell(t)
	const registry = "capsule legacy sigil registry "
	for _, step := range []struct{ command, proof string }{
		{"capsule keygen -o new", "test -s new && test -s new.pub"},
		{registry + "add reg did:sigil:a --public-key lab.key.pub", "grep -q active reg/*.json"},
		{registry + "rotate reg did:sigil:a --public-key new.pub", "grep -q previous_keys reg/*.json"},
		{registry + "revoke reg did:sigil:a", `grep -q '"revoked"' reg/*.json`},
	} {
		cmd, printed := sh.command("exec "+step.command+" >result.txt 2>messages.txt"), false
		cmd.Args[0] = cmd.Path // the launcher searches no PATH
		supervise(t, cmd, func(c call) syscall.Errno {
			printing := c.kind == writes && strings.HasSuffix(c.path, "/result.txt")
			if printing || c.kind == syncs || c.kind == renames {
				printed = printed || printing
				_ = cmd.Process.Signal(syscall.SIGINT) // fails only if it has ended, which is seen below
				time.Sleep(20 * time.Millisecond)      // lets the signal arrive first
			}
			return 0
		})
		if !cmd.ProcessState.Success() || !printed {
			t.Fatalf("%s: %v\n%s", step.command, cmd.ProcessState, sh.read("messages.txt"))
		}
		sh.ok(step.proof)
	}
}
