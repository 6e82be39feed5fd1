package registry_test

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/registry"
)

const did = "did:sigil:test_gate"

func newKey() (ed25519.PublicKey, ed25519.PrivateKey) {
	public, secret, err := ed25519.GenerateKey(nil)
	testenv.Do(err)
	return public, secret
}

// serve returns the address of a running registry, and its root.
func serve(t *testing.T, dir string, opts registry.ServeOptions) (url string, roots *x509.CertPool) {
	testenv.NeedSockets(t)
	opts.Certificate = testenv.Must(registry.SelfSigned())
	listener := testenv.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	ended := make(chan error)
	go func() { ended <- registry.Serve(t.Context(), listener, dir, opts) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Errorf("Serve: %v", err)
		}
	})
	roots = x509.NewCertPool()
	roots.AddCert(opts.Certificate.Leaf)
	return "https://" + listener.Addr().String(), roots
}

func TestLifeOfAnIdentity(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	url, roots := serve(t, dir, registry.ServeOptions{})
	client := testenv.Must(sigil.NewClient(url, sigil.ClientOptions{Roots: roots}))
	// check verifies an envelope at the time of its signing, as served and as stored.
	check := func(key ed25519.PrivateKey, at time.Time, want legacy.Reason) {
		t.Helper()
		e := testenv.Must(sigil.Sign(key, sigil.Decision{Identity: did, Verdict: sigil.Allowed, Time: at}))
		message := testenv.Must(sigil.Attach([]byte(`{"method":"ping"}`), e))
		for _, resolver := range []sigil.Resolver{client, testenv.Must(sigil.ReadReplies(ctx, os.DirFS(dir)))} {
			if _, result, err := sigil.Verify(ctx, message, sigil.Options{Registry: resolver, Time: at}); result == nil || result.Reason != want {
				t.Errorf("%T: got %v, want %q", resolver, err, want)
			}
		}
	}
	refused := func(want string) func(*sigil.Document, error) {
		return func(d *sigil.Document, err error) {
			t.Helper()
			if d != nil || err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
	oldPublic, old := newKey()
	newPublic, next := newKey()
	check(old, time.Now(), legacy.UnknownIdentity)
	refused("not registered")(registry.Rotate(ctx, dir, did, newPublic))
	refused("not registered")(registry.Revoke(ctx, dir, did))
	refused("not a usable")(registry.Add(ctx, dir, did, make([]byte, 32), ""))
	refused("a DID such as")(registry.Add(ctx, dir, "gate", oldPublic, ""))

	testenv.Must(registry.Add(ctx, dir, did, oldPublic, "Gate"))
	check(old, time.Now(), "")
	refused("registered already")(registry.Add(ctx, dir, did, newPublic, ""))
	refused("its key already")(registry.Rotate(ctx, dir, did, oldPublic))
	refused("32 bytes")(registry.Rotate(ctx, dir, did, nil))

	rotated := testenv.Must(registry.Rotate(ctx, dir, did, newPublic))
	if rotated.Label != "Gate" || len(rotated.PreviousKeys) != 1 || !rotated.PreviousKeys[0].Key.Equal(oldPublic) {
		t.Errorf("got %+v", rotated)
	}
	check(next, time.Now(), "")
	check(old, rotated.PreviousKeys[0].RevokedAt.Add(-time.Millisecond), "")
	check(old, rotated.PreviousKeys[0].RevokedAt, legacy.RevokedKey)
	refused("cannot return")(registry.Rotate(ctx, dir, did, oldPublic))

	revoked := testenv.Must(registry.Revoke(ctx, dir, did))
	check(next, time.Now(), legacy.NotActive)
	if again := testenv.Must(registry.Revoke(ctx, dir, did)); revoked.RevokedAt.IsZero() || !again.RevokedAt.Equal(revoked.RevokedAt) {
		t.Errorf("revoked at %v, then at %v", revoked.RevokedAt, again.RevokedAt)
	}
	third, _ := newKey()
	refused("no new key")(registry.Rotate(ctx, dir, did, third))
	refused("registered already")(registry.Add(ctx, dir, did, third, ""))
}

func TestNoChangeIsLost(t *testing.T) {
	dir := t.TempDir()
	const changes = 8
	var added sync.WaitGroup
	for range changes {
		added.Go(func() {
			key, _ := newKey()
			_, err := registry.Add(t.Context(), dir, did, key, "")
			if errors.Is(err, registry.ErrRegistered) {
				_, err = registry.Rotate(t.Context(), dir, did, key)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	added.Wait()
	if d := testenv.Must(registry.Revoke(t.Context(), dir, did)); len(d.PreviousKeys) != changes-1 {
		t.Errorf("%d keys were kept", len(d.PreviousKeys))
	}
}

func TestAnyDIDStaysInTheFolder(t *testing.T) {
	parent := t.TempDir()
	dir := filepath.Join(parent, "registry")
	dids := []string{"did:sigil:/../../escape", `did:sigil:..\..\x`, "did:sigil:a", "did:sigil:A", "did:sigil:%61", "did:sigil:é ?#+\x00", "did:sigil:" + strings.Repeat("é", 400)}
	key, _ := newKey()
	for _, did := range dids {
		testenv.Must(registry.Add(t.Context(), dir, did, key, ""))
	}
	url, roots := serve(t, dir, registry.ServeOptions{})
	client := testenv.Must(sigil.NewClient(url, sigil.ClientOptions{Roots: roots}))
	for _, did := range dids {
		if d, err := client.Resolve(t.Context(), did); err != nil || d.DID != did {
			t.Errorf("%q: got %+v, %v", did, d, err)
		}
	}
	if files := testenv.Must(filepath.Glob(dir + "/*.json")); len(files) != len(dids) || len(testenv.Must(os.ReadDir(parent))) != 1 {
		t.Errorf("the files are %q", files)
	}
}

func TestProtocol(t *testing.T) {
	dir := t.TempDir()
	key, _ := newKey()
	testenv.Must(registry.Add(t.Context(), dir, did, key, ""))
	ready, reported := make(chan struct{}), make(chan error, 10)
	url, roots := serve(t, dir, registry.ServeOptions{
		MaxAge: 90 * time.Second, OnReady: func() error { close(ready); return nil }, OnError: func(err error) { reported <- err },
	})
	<-ready
	testenv.WriteFiles(dir, map[string]string{sigil.FileName("did:sigil:damaged"): "{"})
	fetch := func(method, path string, newest uint16) (*http.Response, error) {
		client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, MaxVersion: newest}}}
		return client.Do(testenv.Must(http.NewRequestWithContext(t.Context(), method, url+path, nil)))
	}
	for _, tc := range []struct {
		method, path  string
		status        int
		caching, body string
	}{
		{"GET", "/resolve/" + did, 200, "max-age=90", `"kty": "OKP"`},
		{"GET", "/resolve/did%3Asigil%3Atest_gate", 200, "max-age=90", `"status": "active"`},
		{"HEAD", "/resolve/" + did, 200, "max-age=90", ""},
		{"GET", "/resolve/did:sigil:nobody", 404, "no-store", `{"error": `},
		{"GET", "/resolve/did:sigil:x/../" + did, 404, "no-store", "not registered"},
		{"GET", "/resolve/../.lock", 400, "no-store", "not a did:sigil:"},
		{"GET", "/.lock", 404, "no-store", "/resolve/DID"},
		{"GET", "/resolve/did:sigil:damaged", 500, "no-store", "cannot be read"},
		{"PUT", "/resolve/" + did, 405, "no-store", "read-only"},
		{"DELETE", "/resolve/" + did, 405, "no-store", "read-only"},
	} {
		response := testenv.Must(fetch(tc.method, tc.path, tls.VersionTLS13))
		body := string(testenv.Must(io.ReadAll(response.Body)))
		testenv.Do(response.Body.Close())
		if response.StatusCode != tc.status || !strings.Contains(response.Header.Get("Cache-Control"), tc.caching) || !strings.Contains(body, tc.body) {
			t.Errorf("%s %s: got %s, %v, %s", tc.method, tc.path, response.Status, response.Header, body)
		}
	}
	if err := <-reported; !strings.Contains(err.Error(), "damaged.json") {
		t.Errorf("the operator was told: %v", err)
	}
	if _, err := fetch("GET", "/resolve/"+did, tls.VersionTLS12); err == nil || !strings.Contains(err.Error(), "protocol version") {
		t.Errorf("with TLS 1.2: %v", err)
	}
}

// A revocation under another name would go unseen.
func TestADocumentUnderAnotherNameIsRefused(t *testing.T) {
	testenv.NeedSockets(t)
	ctx, dir := context.Background(), t.TempDir()
	key, _ := newKey()
	d := testenv.Must(registry.Add(ctx, dir, did, key, ""))
	testenv.WriteFiles(dir, map[string]string{"copy.json": string(testenv.Must(d.Marshal()))})
	_, changing := registry.Revoke(ctx, dir, did)
	serving := registry.Serve(ctx, testenv.Must(new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")), dir,
		registry.ServeOptions{Certificate: testenv.Must(registry.SelfSigned()), OnReady: func() error { return errors.New("it started") }})
	for _, err := range []error{changing, serving} {
		if err == nil || !strings.Contains(err.Error(), "its name must be "+sigil.FileName(did)) {
			t.Errorf("got %v", err)
		}
	}
}
