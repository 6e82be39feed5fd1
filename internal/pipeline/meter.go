package pipeline

import "sync"

// A Meter adds up the progress of many goroutines, and reports it one call at a time.
type Meter struct {
	Report func(stage string, done, total int64) // may be nil

	mu          sync.Mutex
	stage       string
	done, total int64
}

// Begin starts a stage of total bytes.
func (m *Meter) Begin(stage string, total int64) {
	m.update(func() { m.stage, m.done, m.total = stage, 0, total })
}

// Add counts n more bytes as done.
func (m *Meter) Add(n int) { m.update(func() { m.done += int64(n) }) }

func (m *Meter) update(change func()) {
	if m.Report == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
	m.Report(m.stage, m.done, m.total)
}
