package sigil

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/legacytest"
)

func TestDocumentRoundTrip(t *testing.T) {
	day := time.Date(2026, 3, 1, 9, 30, 0, 123e6, time.UTC)
	d := &Document{
		DID: agent, Status: Revoked, Key: active.Key, PreviousKeys: []PreviousKey{{legacytest.Public("other"), day}},
		Namespace: "test", Label: "Lab", CreatedAt: day, UpdatedAt: day.Add(1), RevokedAt: day.Add(2),
	}
	if back, err := ParseDocument(testenv.Must(d.Marshal())); err != nil || !reflect.DeepEqual(back, d) {
		t.Errorf("got %+v, %v", back, err)
	}
	d.PreviousKeys[0].RevokedAt = time.Time{}
	_, err := d.Marshal()
	legacytest.WantError(t, err, "previous_keys[0].revoked_at is missing")
	d.Key = make([]byte, 32) // of small order
	_, err = d.Marshal()
	legacytest.WantError(t, err, "public_key.x is not a usable")
}

func TestKeyRevokedInItsJWK(t *testing.T) {
	message := testenv.Must(testenv.Must(Sign(key, Decision{Identity: agent, Verdict: Allowed})).marshal())
	for revokedAt, want := range map[string]legacy.Reason{`"2020-01-01T00:00:00Z"`: legacy.RevokedKey, "null": ""} {
		reply := strings.Replace(string(testenv.Must(active.Marshal())), `"kty"`, `"revoked_at":`+revokedAt+`,"kty"`, 1)
		if _, r, _ := Verify(t.Context(), message, Options{Registry: testenv.Must(ParseDocument([]byte(reply)))}); r.Reason != want {
			t.Errorf("%s: got %+v", revokedAt, r)
		}
	}
}

func TestFileName(t *testing.T) {
	if got := FileName(agent); got != "did%3Asigil%3Atest_agent.json" {
		t.Error(got)
	}
	seen, long := map[string]bool{}, strings.Repeat("é", 400)
	for _, id := range []string{"a", "A", "%41", "../../a", `..\a`, "a\x00", long, long + "a"} {
		name := FileName(didPrefix + id)
		if !fs.ValidPath(name) || strings.ContainsAny(name, "/\\:\x00") || len(name) > 200 || seen[strings.ToLower(name)] {
			t.Errorf("%q gives %q", id, name)
		}
		seen[strings.ToLower(name)] = true
	}
}

func TestReadReplies(t *testing.T) {
	reply, revoked := testenv.Must(active.Marshal()), *active
	revoked.Status = Revoked
	folder := fstest.MapFS{"any name.json": {Data: reply}, FileName(agent): {Data: reply}, "notes.txt": {}, "._a.json": {}}
	r := testenv.Must(ReadReplies(t.Context(), folder))
	if d, err := r.Resolve(t.Context(), agent); err != nil || !reflect.DeepEqual(d, active) {
		t.Errorf("got %v, %v", d, err)
	}
	if _, err := r.Resolve(t.Context(), didPrefix+"other"); !errors.Is(err, ErrUnknownDID) {
		t.Error(err)
	}
	folder["later.json"] = &fstest.MapFile{Data: testenv.Must(revoked.Marshal())}
	_, err := testenv.Must(ReadReplies(t.Context(), folder)).Resolve(t.Context(), agent)
	legacytest.WantError(t, err, `"later.json" differ`)
	folder["later.json"].Data = reply[:40]
	_, err = ReadReplies(t.Context(), folder)
	legacytest.WantError(t, err, `"later.json": not JSON`)
}

// serve starts a registry on loopback, and returns its address and its root.
func serve(t *testing.T, newest uint16, handler http.HandlerFunc) (string, *x509.CertPool) {
	testenv.NeedSockets(t)
	server := httptest.NewUnstartedServer(handler)
	server.TLS, server.Config.ErrorLog = &tls.Config{MaxVersion: newest}, log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	return server.URL, roots
}

func TestClientFailsClosed(t *testing.T) {
	reply := testenv.Must(active.Marshal())
	padded := func(size int) []byte { return append([]byte(strings.Repeat(" ", size-len(reply))), reply...) }
	handler := func(w http.ResponseWriter, r *http.Request) {
		switch strings.TrimSuffix(r.RequestURI, "/resolve/did%3Asigil%3Atest_agent") {
		case "":
			_, _ = w.Write(padded(maxReply))
		case "/large":
			_, _ = w.Write(padded(maxReply + 1))
		case "/junk":
			_, _ = w.Write([]byte(`{"did":1}`))
		case "/moved":
			http.Redirect(w, r, strings.TrimPrefix(r.RequestURI, "/moved"), http.StatusFound)
		case "/down":
			w.WriteHeader(http.StatusServiceUnavailable)
			_, _ = w.Write(reply)
		case "/stalled":
			_ = http.NewResponseController(w).Flush()
			<-t.Context().Done()
		default:
			http.NotFound(w, r)
		}
	}
	base, roots := serve(t, tls.VersionTLS13, handler)
	old, _ := serve(t, tls.VersionTLS12, handler)
	message := testenv.Must(testenv.Must(Sign(key, Decision{Identity: agent, Verdict: Allowed})).marshal())
	for _, c := range []struct {
		base   string
		opts   ClientOptions
		result bool
		want   string
	}{
		{base + "/", ClientOptions{Roots: roots}, true, ""},
		{base + "/unknown", ClientOptions{Roots: roots}, true, "untrusted"},
		{base, ClientOptions{Roots: x509.NewCertPool()}, false, "unknown authority"},
		{old, ClientOptions{Roots: roots}, false, "protocol version"},
		{base + "/large", ClientOptions{Roots: roots}, false, "limit of 1 MiB"},
		{base + "/junk", ClientOptions{Roots: roots}, false, "did must be a string"},
		{base + "/moved", ClientOptions{Roots: roots}, false, "302"},
		{base + "/down", ClientOptions{Roots: roots}, false, "503"},
		{base + "/stalled", ClientOptions{Roots: roots, Timeout: 50 * time.Millisecond}, false, "Timeout"},
	} {
		_, r, err := Verify(t.Context(), message, Options{Registry: testenv.Must(NewClient(c.base, c.opts)), Window: time.Hour})
		if (r != nil) != c.result || (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, %v; want %q", c.base, r, err, c.want)
		}
	}
	for _, address := range []string{"http" + base[5:], "https://", base + "?a", "https://user:secret@" + base[8:]} {
		if _, err := NewClient(address, ClientOptions{}); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestClientCaches(t *testing.T) {
	var requests atomic.Int32
	base, roots := serve(t, tls.VersionTLS13, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		if requests.Add(1) > 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
		_, _ = w.Write(testenv.Must(active.Marshal()))
	})
	c, start := testenv.Must(NewClient(base, ClientOptions{Roots: roots})), time.Now()
	for _, after := range []time.Duration{0, 59, 60} {
		c.now = func() time.Time { return start.Add(after * time.Second) }
		if _, err := c.Resolve(t.Context(), agent); (err == nil) != (after < 60) {
			t.Errorf("after %d s and %d requests: %v", after, requests.Load(), err)
		}
	}
	for _, c := range []struct {
		control, age string
		want         time.Duration
	}{
		{"", "", 0}, {`public, Max-Age="90"`, "", 90}, {"max-age=90", "30", 60}, {"max-age=90", "91", 0}, {"max-age=90", "x", 0},
		{"max-age=90, no-cache", "", 0}, {"no-store, max-age=90", "", 0}, {"max-age=1, max-age=90", "", 0},
		{"max-age=-1", "", 0}, {"s-maxage=90", "", 0}, {"max-age=99999999999999", "", 3600},
	} {
		if got := freshness(http.Header{"Cache-Control": {c.control}, "Age": {c.age}}); got != c.want*time.Second {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
