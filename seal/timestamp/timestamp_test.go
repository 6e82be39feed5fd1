package timestamp_test

import (
	"bytes"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/notaryproject/tspclient-go"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal/timestamp"
)

var message = []byte("an invented signature")

func fetch(ctx context.Context, url string) ([]byte, error) {
	return testenv.Must(timestamp.NewAuthority(url)).Stamp(ctx, message)
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestTokensOfOpenSSL(t *testing.T) {
	tsa, other := testenv.NewAuthority(t, testenv.AuthorityOptions{}), testenv.NewAuthority(t, testenv.AuthorityOptions{})
	before := time.Now().Truncate(time.Second)
	token := testenv.Must(fetch(t.Context(), tsa.URL))
	proof, err := timestamp.Verify(token, message, tsa.Roots)
	if err != nil || proof.Time.Before(before) || proof.Time.After(time.Now()) || proof.Latest().Sub(proof.Time) != time.Second || proof.Authority != "CN=Invented tsa" {
		t.Errorf("got %+v, %v", proof, err)
	}
	if !tsa.Accepts(token, message) || tsa.Accepts(token, []byte("another")) {
		t.Error("openssl does not tie the token to its message")
	}
	if _, err := timestamp.Verify(token, []byte("another"), tsa.Roots); !errors.Is(err, timestamp.ErrOtherMessage) {
		t.Errorf("over another message: %v", err)
	}
	_, err = timestamp.Verify(token, message, other.Roots)
	wantError(t, err, "not under the root certificates")
	_, err = timestamp.Verify(token, message, nil)
	wantError(t, err, "no root certificate")
	wantError(t, timestamp.FindDamage(slices.Concat(token, make([]byte, timestamp.MaxTokenSize)), message), "limit of 64 KiB")

	// A huge key takes seconds to try, and anyone can put one into a token.
	huge := &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 8192, 1), E: 65537}
	_, err = fetch(t.Context(), testenv.NewAuthority(t, testenv.AuthorityOptions{ExtraKey: huge}).URL)
	wantError(t, err, "more than 8192 bits")

	// Some bytes of a token are signed by nobody, but none of those bears on the proof.
	for i := 0; i < len(token); i += 3 {
		damaged := bytes.Clone(token)
		damaged[i] ^= 1
		if got, err := timestamp.Verify(damaged, message, tsa.Roots); err == nil && got != proof {
			t.Errorf("a flip in byte %d gave %+v", i, got)
		}
	}
}

func TestUnsoundAuthorities(t *testing.T) {
	for want, opts := range map[string]testenv.AuthorityOptions{
		"is not RSA or ECDSA over SHA-256": {Digest: "sha1"},
		"by the unknown hash":              {CertID: "sha3-256"},
		"expired or is not yet valid":      {Certificate: func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Hour) }},
	} {
		_, err := fetch(t.Context(), testenv.NewAuthority(t, opts).URL)
		wantError(t, err, want)
	}
}

func TestEachWayToNameTheCertificate(t *testing.T) {
	for _, opts := range []testenv.AuthorityOptions{{CertID: "sha1"}, {CertID: "sha1", Digest: "sha512"}, {CertID: "sha384", Digest: "sha384"}} {
		tsa := testenv.NewAuthority(t, opts)
		token, err := fetch(t.Context(), tsa.URL)
		if err == nil {
			_, err = timestamp.Verify(token, message, tsa.Roots)
		}
		if err != nil {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}

func TestTokensOfPublicAuthorities(t *testing.T) {
	unrelated := testenv.Must(timestamp.ParseRoots(testenv.Must(os.ReadFile("testdata/root.pem"))))
	for _, tc := range []struct {
		token, roots, message, authority string
		year                             int
	}{
		{"freetsa-2024.tst", "freetsa-root.pem", "test", "www.freetsa.org", 2024},
		{"identrust-2025.tst", "identrust-root.pem", "hello", "IdenTrust", 2025},
		{"digicert-2025.tst", "digicert-root.pem", "4b7b4e39f12b8c725e6e603e6d4422500316df94211070682ef10260ff5759ef", "DigiCert", 2025},
		{"sigstore-staging-2025.tst", "sigstore-staging-chain.pem", "hello", "sigstore", 2025},
	} {
		t.Run(tc.token, func(t *testing.T) {
			token, stamped := testenv.ReadShared(t, "vectors/timestamps/"+tc.token), []byte(tc.message)
			roots := testenv.Must(timestamp.ParseRoots(testenv.ReadShared(t, "vectors/timestamps/"+tc.roots)))
			proof, err := timestamp.Verify(token, stamped, roots)
			if err != nil || proof.Time.Year() != tc.year || !strings.Contains(proof.Authority, tc.authority) {
				t.Fatalf("got %+v, %v", proof, err)
			}
			if err := timestamp.FindDamage(token, stamped); err != nil {
				t.Errorf("without roots: %v", err)
			}
			if _, err := timestamp.Verify(token, stamped, unrelated); !errors.Is(err, timestamp.ErrUnknownAuthority) {
				t.Errorf("under another root: %v", err)
			}

			// The first time in a token is the one that it proves.
			backdated := bytes.Replace(token, []byte(proof.Time.Format("20060102150405")), []byte(proof.Time.Add(-time.Second).Format("20060102150405")), 1)
			_, err = timestamp.Verify(backdated, stamped, roots)
			wantError(t, err, "not what was signed")

			forged := bytes.Clone(token)
			forged[len(forged)-1] ^= 1
			_, err = timestamp.Verify(forged, stamped, roots)
			wantError(t, err, "verification")

			// With the same issuer and serial number, only the hash tells this certificate apart.
			signed := testenv.Must(tspclient.ParseSignedToken(token))
			swapped := bytes.Clone(token)
			for _, cert := range signed.Certificates {
				swapped[bytes.Index(token, cert.Raw)+len(cert.Raw)-1] ^= 1
			}
			wantError(t, timestamp.FindDamage(swapped, stamped), "names another certificate")
		})
	}
}

// The tokens in testdata are openssl's, made under faketime by testdata/make.
func TestStoredTokens(t *testing.T) {
	roots := testenv.Must(timestamp.ParseRoots(testenv.Must(os.ReadFile("testdata/root.pem"))))
	read := func(name string) []byte { return testenv.Must(os.ReadFile("testdata/" + name + ".der")) }
	// Its certificates expired in 2021, and were good when it was made.
	if proof, err := timestamp.Verify(read("sound"), message, roots); err != nil || proof.Time.Format(time.DateOnly) != "2020-06-01" {
		t.Errorf("got %+v, %v", proof, err)
	}
	for name, want := range map[string]string{
		"late": "expired", "no-usage": "must have and only have", "other-usage": "incompatible key usage", "not-critical": "must be set as critical",
	} {
		_, err := timestamp.Verify(read(name), message, roots)
		wantError(t, err, want)
	}
}

func TestServersThatMisbehave(t *testing.T) {
	testenv.NeedSockets(t)
	tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
	editing := func(edit func(query []byte)) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			query := testenv.Must(io.ReadAll(r.Body))
			edit(query)
			_, _ = w.Write(tsa.Reply(query))
		}
	}
	sending := func(body []byte) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) }
	}
	for want, handler := range map[string]http.Handler{
		"another nonce":             editing(func(q []byte) { q[len(q)-5] ^= 1 }),
		"another signature":         editing(func(q []byte) { q[30] ^= 1 }),
		"it refused":                editing(func(q []byte) { q[4] = 9 }),
		"HTTP status 404":           http.NotFoundHandler(),
		"HTTP status 307":           http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect),
		"not an RFC 3161 response":  sending([]byte("<html>")),
		"larger than the limit":     sending(make([]byte, 1<<20)),
		"cannot be reached":         nil,
		"gave no answer within 1ms": http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body); <-r.Context().Done() }),
	} {
		server := httptest.NewServer(handler)
		if handler == nil {
			server.Close()
		}
		authority := testenv.Must(timestamp.NewAuthority(strings.Replace(server.URL, "//", "//user:hunter2@", 1) + "/?key=hunter2"))
		if strings.Contains(want, "1ms") {
			authority.Timeout = time.Millisecond
		}
		_, err := authority.Stamp(t.Context(), message)
		if wantError(t, err, want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("a credential shows: %v", err)
		}
		server.Close()
	}
	for _, url := range []string{"", "tsa.example", "ftp://tsa.example", "http://", "http://user:hunter2@[x"} {
		_, err := timestamp.NewAuthority(url)
		wantError(t, err, "starts with http")
	}
}

func TestParseRoots(t *testing.T) {
	text := string(testenv.Must(os.ReadFile("testdata/root.pem")))
	block, _ := pem.Decode([]byte(text))
	want := testenv.Must(timestamp.ParseRoots(block.Bytes))
	for name, data := range testenv.Saved("subject=CN = a comment\n" + text) {
		if got, err := timestamp.ParseRoots(data); err != nil || !got.Equal(want) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for want, data := range map[string]string{
		"found no certificate": "ssh-ed25519 AAAA\n", "cut short": text + text[:200], "is cut short": text[:200] + "\n" + text,
		"is damaged": text + strings.Replace(text, "MII", "M!I", 1), "x509": text + strings.Replace(text, "MII", "NII", 1),
	} {
		_, err := timestamp.ParseRoots([]byte(data))
		wantError(t, err, want)
	}
}

func FuzzToken(f *testing.F) {
	roots, sound := testenv.Must(timestamp.ParseRoots(testenv.Must(os.ReadFile("testdata/root.pem")))), testenv.Must(os.ReadFile("testdata/sound.der"))
	want := testenv.Must(timestamp.Verify(sound, message, roots))
	f.Add(sound)
	f.Add(testenv.Must(os.ReadFile("testdata/late.der")))
	f.Fuzz(func(t *testing.T, token []byte) {
		if got, err := timestamp.Verify(token, message, roots); err == nil && got != want {
			t.Errorf("a token that nobody issued proves %+v", got)
		}
	})
}
