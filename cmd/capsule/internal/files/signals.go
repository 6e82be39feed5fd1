package files

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"example.com/capsule/cmd/capsule/internal/ui"
)

func interrupts() []os.Signal {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signals
}

// Interruptible returns a context that a signal ends, for work that must clean up after itself.
// Outside such work, a signal just ends the process.
func Interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(ctx, interrupts()...)
}

// Interruptible is like the function of that name, for work that may be waiting on an input such
// as a pipe or ssh-agent. When the context ends, the inputs are closed, which ends the wait.
func (in *Inputs) Interruptible(ctx context.Context) (context.Context, func()) {
	ctx, stop := Interruptible(ctx)
	keepOpen := context.AfterFunc(ctx, in.Close)
	return ctx, func() {
		keepOpen()
		stop()
	}
}

// DelaySignalsAfterCommit must be called once a command's work is in place, while the command is
// still interruptible. Exit code 130 means that nothing was written, so from now on a signal gives
// the command 5 seconds to finish, and then makes it exit with 2.
func DelaySignalsAfterCommit() {
	late := make(chan os.Signal, 1)
	signal.Notify(late, interrupts()...)
	go func() {
		<-late
		time.Sleep(5 * time.Second)
		os.Exit(int(ui.ExitError))
	}()
}
