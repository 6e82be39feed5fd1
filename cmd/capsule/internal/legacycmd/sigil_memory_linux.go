package legacycmd

import (
	"os"

	"golang.org/x/sys/unix"
)

// hideMemory keeps the key, the passphrase and the finds out of core files, and
// from a server of the same user that looks at the gate through /proc or ptrace.
func hideMemory() error {
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}
