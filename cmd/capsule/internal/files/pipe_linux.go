package files

import (
	"os"

	"golang.org/x/sys/unix"
)

// readerGone reports whether f is a pipe or socket whose other end has been closed.
func readerGone(f *os.File) (gone bool) {
	withDescriptor(f, func(fd uintptr) {
		state := []unix.PollFd{{Fd: int32(fd)}}
		_, err := unix.Poll(state, 0)
		gone = err == nil && state[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0
	})
	return gone
}

// enlargePipe asks for a larger buffer than the usual 64 KiB, so that the writer and the reader wait
// for each other less often. It does nothing if f is no pipe, or if the system refuses.
func enlargePipe(f *os.File) {
	withDescriptor(f, func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 1<<20) })
}

func withDescriptor(f *os.File, use func(fd uintptr)) {
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(use)
	}
}
