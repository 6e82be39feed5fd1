//go:build amd64 || arm64

package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/capsule/internal/testenv"
)

// This file stops the real program at each system call on a file, with
// seccomp_unotify(2), so that a test decides what comes of it. The program
// needs no hook for that, and no call can be forgotten.

type callKind string

const (
	opens   callKind = "open"
	reads   callKind = "read"
	writes  callKind = "write"
	syncs   callKind = "sync"
	renames callKind = "rename"
	removes callKind = "remove"
	alters  callKind = "alter"
	closes  callKind = "close"
)

var trapped = map[uint32]callKind{
	unix.SYS_OPENAT: opens, unix.SYS_MKDIRAT: opens, unix.SYS_FLOCK: alters, unix.SYS_FCHMOD: alters, unix.SYS_CLOSE: closes,
	unix.SYS_READ: reads, unix.SYS_PREAD64: reads, unix.SYS_GETDENTS64: reads,
	unix.SYS_WRITE: writes, unix.SYS_PWRITE64: writes, unix.SYS_FTRUNCATE: alters,
	unix.SYS_FSYNC: syncs, unix.SYS_FDATASYNC: syncs, unix.SYS_SYNCFS: syncs,
	unix.SYS_RENAMEAT: renames, unix.SYS_RENAMEAT2: renames, unix.SYS_LINKAT: renames, unix.SYS_UNLINKAT: removes,
}

// A call is a system call that has not been carried out yet.
type call struct {
	kind callKind
	path string
	data []byte // of a write
}

const trapVariable = "CAPSULE_TEST_TRAP"

// With trapVariable set, the test program is only a launcher: it sets the trap,
// hands it to its parent, and becomes the program that its arguments name.
func init() {
	if os.Getenv(trapVariable) == "" {
		return
	}
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}}
	for number := range trapped {
		filter = append(filter,
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: number, Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
	testenv.Do(unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	// Once a call is received, only a fatal signal takes it back, so each is seen once.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if trap, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program))); errno == 0 {
		testenv.Do(unix.Sendmsg(3, []byte{0}, unix.UnixRights(int(trap)), nil, 0))
		testenv.Do(syscall.Exec(os.Args[1], os.Args[1:], os.Environ()))
	}
	os.Exit(1)
}

// supervise runs cmd to its end. Each trapped call fails with the error that
// decide returns, or goes ahead if that is zero.
func supervise(t *testing.T, cmd *exec.Cmd, decide func(call) syscall.Errno) {
	pair := testenv.Must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	ours, theirs := os.NewFile(uintptr(pair[0]), "ours"), os.NewFile(uintptr(pair[1]), "theirs")
	defer ours.Close()
	cmd.Path, cmd.Args = testenv.Must(os.Executable()), append([]string{"launcher"}, cmd.Args...)
	cmd.Env, cmd.ExtraFiles = append(cmd.Env, trapVariable+"=1"), []*os.File{theirs}
	testenv.Do(errors.Join(cmd.Start(), theirs.Close()))
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	defer func() { <-ended }()

	rights := make([]byte, unix.CmsgSpace(4))
	if n, _, _, _, _ := unix.Recvmsg(pair[0], make([]byte, 1), rights, unix.MSG_CMSG_CLOEXEC); n != 1 {
		testenv.Absent(t, "seccomp with user notification, as in Linux 5.19")
	}
	trap := testenv.Must(unix.ParseUnixRights(&testenv.Must(unix.ParseSocketControlMessage(rights))[0]))[0]
	defer func() { _ = unix.Close(trap) }()
	for {
		state := []unix.PollFd{{Fd: int32(trap), Events: unix.POLLIN}}
		_, _ = unix.Poll(state, -1)
		if state[0].Revents&unix.POLLHUP != 0 {
			return
		}
		var n notification
		if state[0].Revents&unix.POLLIN == 0 || !ioctl(trap, unix.SECCOMP_IOCTL_NOTIF_RECV, &n) {
			continue
		}
		r := response{id: n.id, errno: -int32(decide(n.call()))}
		if r.errno == 0 {
			r.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
		}
		ioctl(trap, unix.SECCOMP_IOCTL_NOTIF_SEND, &r) // fails if the program was killed
	}
}

type notification struct { // struct seccomp_notif
	id        uint64
	thread, _ uint32
	number, _ uint32
	_         uint64
	args      [6]uint64
}

type response struct { // struct seccomp_notif_resp
	id    uint64
	_     int64
	errno int32
	flags uint32
}

func ioctl[T notification | response](fd int, request uintptr, arg *T) bool {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(arg)))
	return errno == 0
}

func (n *notification) call() call {
	c, link := call{kind: trapped[n.number]}, fmt.Sprintf("/proc/%d/fd/%d", n.thread, int32(n.args[0]))
	if int32(n.args[0]) == unix.AT_FDCWD {
		link = fmt.Sprintf("/proc/%d/cwd", n.thread)
	}
	c.path, _ = os.Readlink(link)
	switch c.kind {
	case writes:
		c.data = n.memory(n.args[1], n.args[2])
	case opens, renames, removes:
		name, _, _ := bytes.Cut(n.memory(n.args[1], unix.PathMax), []byte{0})
		if filepath.IsAbs(string(name)) {
			c.path = ""
		}
		c.path = filepath.Join(c.path, string(name))
	}
	return c
}

func (n *notification) memory(address, length uint64) []byte {
	f, err := os.Open(fmt.Sprintf("/proc/%d/mem", n.thread))
	if err != nil {
		return nil // the program has ended
	}
	defer f.Close()
	data := make([]byte, length)
	read, _ := f.ReadAt(data, int64(address))
	return data[:read]
}
