package sigil

import (
	"context"
	"sync"
	"time"
)

// A NonceStore remembers the envelopes that have passed.
type NonceStore interface {
	// Add records a nonce of an identity, and reports whether it was new. Of
	// calls made at once with the same arguments, only one may report that.
	Add(ctx context.Context, identity, nonce string) (fresh bool, err error)
}

type use struct {
	Identity string `json:"identity"`
	Nonce    string `json:"nonce"`
}

// MemoryNonces is a NonceStore that ends with the process. The zero value is
// ready, and safe for concurrent use.
type MemoryNonces struct {
	// Keep is the least time for which a nonce is remembered, or zero for ever.
	// Twice the window is enough for messages that are checked as they arrive.
	Keep time.Duration

	mu sync.Mutex
	// Nonces are kept in two generations. Once recent is older than Keep, it replaces older.
	recent, older map[use]bool
	recentSince   time.Time
}

// Add implements NonceStore.
func (m *MemoryNonces) Add(_ context.Context, identity, nonce string) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.recent == nil || m.Keep > 0 && time.Since(m.recentSince) > m.Keep {
		m.recent, m.older, m.recentSince = map[use]bool{}, m.recent, time.Now()
	}
	u := use{identity, nonce}
	fresh := !m.recent[u] && !m.older[u]
	m.recent[u] = true
	return fresh, nil
}
