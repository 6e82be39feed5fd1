package registry

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"net"
	"net/http"
	"strings"
	"time"

	"example.com/capsule/legacy/sigil"
)

// ServeOptions say how a folder is served. Only Certificate is needed.
type ServeOptions struct {
	Certificate tls.Certificate
	// MaxAge is how long a client may keep a document, and so how long it may
	// miss a revocation. With zero, it must ask each time.
	MaxAge time.Duration
	// OnReady is called once the folder has been checked. An error ends Serve.
	OnReady func() error
	// OnError is told, from any goroutine, of a document that cannot be read and
	// of a connection that fails.
	OnError func(error)
}

// Serve answers GET /resolve/DID from dir, over TLS 1.3 only, until ctx ends.
// It then closes l and returns nil. It changes nothing, and reads each document
// when it is asked for, so a change shows at once.
func Serve(ctx context.Context, l net.Listener, dir string, opts ServeOptions) error {
	defer func() { _ = l.Close() }() // the server may have closed it
	if len(opts.Certificate.Certificate) == 0 {
		return errors.New("no TLS certificate was given")
	}
	err := checkNames(ctx, dir)
	if err == nil && opts.OnReady != nil {
		err = opts.OnReady()
	}
	if err != nil {
		return err
	}
	h := &handler{dir, opts}
	server := &http.Server{
		Handler: h, ErrorLog: log.New(h, "", 0),
		TLSConfig:   &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{opts.Certificate}},
		ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
	}
	ended := make(chan error, 1)
	go func() { ended <- server.ServeTLS(l, "", "") }()
	select {
	case err = <-ended:
	case <-ctx.Done():
		brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), 500*time.Millisecond)
		defer cancel()
		_ = server.Shutdown(brief) // what is still open by then is cut off
	}
	_ = server.Close()
	return err
}

type handler struct {
	dir string
	ServeOptions
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status, body := h.resolve(r)
	caching := "no-store"
	switch status {
	case http.StatusOK:
		caching = fmt.Sprintf("public, max-age=%d, must-revalidate", max(0, h.MaxAge/time.Second))
	case http.StatusMethodNotAllowed:
		w.Header().Set("Allow", "GET, HEAD")
	}
	w.Header().Set("Cache-Control", caching)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(body) // fails only if the client has left
}

func (h *handler) resolve(r *http.Request) (status int, body []byte) {
	refusal := func(status int, why string) (int, []byte) { return status, fmt.Appendf(nil, "{\"error\": %q}\n", why) }
	did, ok := strings.CutPrefix(r.URL.Path, "/resolve/")
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return refusal(http.StatusMethodNotAllowed, "this registry is read-only")
	case !ok:
		return refusal(http.StatusNotFound, "ask for /resolve/DID")
	case sigil.CheckDID(did) != nil:
		return refusal(http.StatusBadRequest, "that is not a did:sigil: identifier")
	}
	d, _, err := load(h.dir, sigil.FileName(did))
	if errors.Is(err, fs.ErrNotExist) {
		return refusal(http.StatusNotFound, sigil.ErrUnknownDID.Error())
	} else if err == nil {
		body, err = d.Marshal()
	}
	if err != nil {
		h.report(err)
		return refusal(http.StatusInternalServerError, "the document cannot be read")
	}
	return http.StatusOK, body
}

func (h *handler) report(err error) {
	if h.OnError != nil {
		h.OnError(err)
	}
}

// Write takes the log of net/http, which would go to standard error.
func (h *handler) Write(line []byte) (int, error) {
	h.report(errors.New(strings.TrimSpace(string(line))))
	return len(line), nil
}
