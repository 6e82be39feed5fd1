package atomicfile

import (
	"os"
	"sync"
	"sync/atomic"
)

// A sync starts whenever this much more has been written, unless one is still under way.
const writebackStep = 4 << 20

// writeback syncs a file in the background as it grows. A mere hint to start
// writing is not enough, since drives and virtual disks have caches of their
// own, whose flush would all be left for the end.
type writeback struct {
	written atomic.Int64
	wake    chan struct{}
	// stop returns the first error. The system reports each only once, so the
	// final sync would not see it again.
	stop func() error
}

func startWriteback(f *os.File) *writeback {
	w := &writeback{wake: make(chan struct{}, 1)}
	quit := make(chan struct{})
	var done sync.WaitGroup
	var err error
	done.Go(func() {
		for err == nil {
			select {
			case <-w.wake:
				err = f.Sync()
			case <-quit:
				return
			}
		}
	})
	w.stop = sync.OnceValue(func() error {
		close(quit)
		done.Wait()
		return err
	})
	return w
}

func (w *writeback) wrote(n int) {
	if total := w.written.Add(int64(n)); total/writebackStep != (total-int64(n))/writebackStep {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}
