package s3test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
)

// An Operation is a kind of request, by its name in S3's API.
type Operation string

// The operations that capsule uses.
const (
	Get      Operation = "GetObject"
	Head     Operation = "HeadObject"
	Put      Operation = "PutObject"
	Delete   Operation = "DeleteObject"
	List     Operation = "ListObjectsV2"
	Begin    Operation = "CreateMultipartUpload"
	PutPart  Operation = "UploadPart"
	Complete Operation = "CompleteMultipartUpload"
	Abort    Operation = "AbortMultipartUpload"
)

func operationOf(r *http.Request) Operation {
	query := r.URL.Query()
	switch {
	case query.Has("list-type"):
		return List
	case query.Has("uploads"):
		return Begin
	case query.Has("uploadId"):
		return map[string]Operation{http.MethodPut: PutPart, http.MethodPost: Complete, http.MethodDelete: Abort}[r.Method]
	}
	return map[string]Operation{http.MethodGet: Get, http.MethodHead: Head, http.MethodPut: Put, http.MethodDelete: Delete}[r.Method]
}

// A Fault handles a request in place of the proxy. It may pass it on to the server.
type Fault func(w http.ResponseWriter, r *http.Request, server http.Handler)

// A Proxy stands between a test and the server.
type Proxy struct {
	Endpoint string

	server     http.Handler
	mu         sync.Mutex
	faults     map[Operation][]Fault
	requests   map[Operation]int
	downloaded int64
}

func newProxy(t testing.TB, target string) *Proxy {
	testenv.NeedSockets(t)
	p := &Proxy{faults: map[Operation][]Fault{}, requests: map[Operation]int{}}
	transport := &http.Transport{DisableCompression: true, DisableKeepAlives: true, ExpectContinueTimeout: time.Minute}
	forward := httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(target))) // keeps the signed Host header
	forward.Transport, forward.ErrorLog = transport, log.New(io.Discard, "", 0)
	forward.ModifyResponse = func(response *http.Response) error {
		if operationOf(response.Request) == Get {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.downloaded += response.ContentLength
		}
		return nil
	}
	p.server = withoutResets(forward)
	listener := httptest.NewServer(p)
	p.Endpoint = listener.URL
	t.Cleanup(func() {
		listener.CloseClientConnections()
		listener.Close()
	})
	return p
}

// withoutResets keeps the proxy from adding faults that no test asked for. A server that refuses a
// request closes the connection, and if content is still unread, a reset may overtake its answer.
// So this takes all the content from the client, and sends it on only when the server asks for it.
func withoutResets(forward http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		content, err := io.ReadAll(r.Body)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		r.Body = io.NopCloser(bytes.NewReader(content))
		if len(content) > 0 {
			r.Header.Set("Expect", "100-continue")
		}
		forward.ServeHTTP(finalAnswerOnly{w}, r)
	})
}

// finalAnswerOnly drops informational answers, which a recorder would take for the final one.
type finalAnswerOnly struct{ http.ResponseWriter }

func (w finalAnswerOnly) WriteHeader(status int) {
	if status >= http.StatusOK {
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w finalAnswerOnly) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	operation, fault := operationOf(r), Fault(Pass)
	p.mu.Lock()
	p.requests[operation]++
	if waiting := p.faults[operation]; len(waiting) > 0 {
		fault, p.faults[operation] = waiting[0], waiting[1:]
	}
	p.mu.Unlock()
	fault(w, r, p.server)
}

// Inject has the next requests of one kind handled by the faults, one each.
func (p *Proxy) Inject(operation Operation, faults ...Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults[operation] = append(p.faults[operation], faults...)
}

// UnusedFaults counts the faults that no request has met.
func (p *Proxy) UnusedFaults() (n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, waiting := range p.faults {
		n += len(waiting)
	}
	return n
}

// Traffic is what passed a proxy.
type Traffic struct {
	Requests    int
	ByOperation map[Operation]int
	Downloaded  int64 // the bytes that Get asked for
}

// TakeTraffic returns the traffic since it was last called.
func (p *Proxy) TakeTraffic() Traffic {
	p.mu.Lock()
	defer p.mu.Unlock()
	traffic := Traffic{ByOperation: p.requests, Downloaded: p.downloaded}
	for _, n := range p.requests {
		traffic.Requests += n
	}
	p.requests, p.downloaded = map[Operation]int{}, 0
	return traffic
}

// Pass is no fault: it leaves a request alone.
func Pass(w http.ResponseWriter, r *http.Request, server http.Handler) { server.ServeHTTP(w, r) }

// Drop closes the connection without an answer. The server sees nothing.
func Drop(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }

// LoseAnswer lets the server act on the request, and then closes the connection.
func LoseAnswer(_ http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}

// Stall takes the request and says nothing until the client gives up.
func Stall(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// Halfway sends half of the server's answer, and then acts as the other fault: Drop or Stall.
func Halfway(then Fault) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		answer := httptest.NewRecorder()
		server.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		_, _ = w.Write(answer.Body.Bytes()[:answer.Body.Len()/2])
		_ = http.NewResponseController(w).Flush()
		then(w, r, server)
	}
}

// Answer gives an answer of its own. The server sees nothing.
func Answer(status int, body string) Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// Refuse answers with one of S3's errors.
func Refuse(status int, code, message string) Fault {
	return Answer(status, fmt.Sprintf("<?xml version=\"1.0\"?>\n  <Error><Code>%s</Code><Message>%s</Message></Error>", code, message))
}

// Throttle answers as S3 does when it gets too many requests.
var Throttle = Refuse(http.StatusServiceUnavailable, "SlowDown", "Please reduce your request rate.")

// After does something just before the request reaches the server.
func After(action func()) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		action()
		server.ServeHTTP(w, r)
	}
}
