package testenv

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// An Authority is "openssl ts" behind a loopback server, with invented certificates.
type Authority struct {
	URL       string
	RootsFile string
	Roots     *x509.CertPool

	t   testing.TB
	dir string
	mu  sync.Mutex // openssl keeps a serial number in a file
}

// AuthorityOptions make an Authority odd. The zero value is a sound one.
type AuthorityOptions struct {
	Certificate func(*x509.Certificate) // edits the authority's own before it is signed
	CertID      string                  // ess_cert_id_alg; default sha256
	Digest      string                  // signer_digest; default sha256
	ExtraKey    crypto.PublicKey        // of one more certificate in each token
}

// NewAuthority starts an authority, two certificates below a root of its own.
func NewAuthority(t testing.TB, opts AuthorityOptions) *Authority {
	t.Helper()
	NeedSockets(t)
	Command(t, "openssl")
	a := &Authority{t: t, dir: t.TempDir(), Roots: x509.NewCertPool()}
	var issuer *x509.Certificate
	var issuerKey *ecdsa.PrivateKey
	for _, name := range []string{"root", "issuer", "tsa"} {
		key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		cert := &x509.Certificate{
			Subject: pkix.Name{CommonName: "Invented " + name}, NotBefore: time.Now().AddDate(-1, 0, 0), NotAfter: time.Now().AddDate(1, 0, 0),
			BasicConstraintsValid: true, IsCA: true, KeyUsage: x509.KeyUsageCertSign,
		}
		if name == "tsa" {
			timeStamping := Must(asn1.Marshal([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}}))
			cert.IsCA, cert.KeyUsage = false, x509.KeyUsageDigitalSignature
			cert.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 37}, Critical: true, Value: timeStamping}}
			if opts.Certificate != nil {
				opts.Certificate(cert)
			}
		}
		der := Must(x509.CreateCertificate(rand.Reader, cert, cmp.Or(issuer, cert), key.Public(), cmp.Or(issuerKey, key)))
		WriteFiles(a.dir, map[string]string{
			name + ".pem": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
			name + ".key": string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))})),
		})
		if issuer, issuerKey = Must(x509.ParseCertificate(der)), key; name == "root" {
			a.Roots.AddCert(issuer)
		}
	}
	if opts.ExtraKey != nil {
		extra := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: Must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), issuer, opts.ExtraKey, issuerKey))})
		WriteFiles(a.dir, map[string]string{"issuer.pem": string(Must(os.ReadFile(filepath.Join(a.dir, "issuer.pem")))) + string(extra)})
	}
	WriteFiles(a.dir, map[string]string{"serial": "01\n", "tsa.cnf": fmt.Sprintf(`[tsa]
default_tsa = invented
[invented]
serial = serial
signer_cert = tsa.pem
signer_key = tsa.key
certs = issuer.pem
signer_digest = %s
default_policy = 2.999.1
digests = sha256
accuracy = secs:1
ess_cert_id_alg = %s
`, cmp.Or(opts.Digest, "sha256"), cmp.Or(opts.CertID, "sha256"))})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/timestamp-reply")
		if query, err := io.ReadAll(r.Body); err == nil {
			_, _ = w.Write(a.Reply(query)) // the client may have left
		}
	}))
	t.Cleanup(server.Close)
	a.URL, a.RootsFile = server.URL, filepath.Join(a.dir, "root.pem")
	return a
}

// Reply returns what openssl answers to a request in DER, or nothing if it fails.
func (a *Authority) Reply(query []byte) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	Do(os.WriteFile(filepath.Join(a.dir, "query"), query, 0o600))
	cmd := Command(a.t, "openssl", "ts", "-reply", "-config", "tsa.cnf", "-queryfile", "query")
	cmd.Dir = a.dir
	reply, _ := cmd.Output()
	return reply
}

// Accepts reports whether "openssl ts -verify" finds token to be over message.
func (a *Authority) Accepts(token, message []byte) bool {
	dir := a.t.TempDir()
	WriteFiles(dir, map[string]string{"token": string(token), "message": string(message)})
	cmd := Command(a.t, "openssl", "ts", "-verify", "-token_in", "-in", "token", "-data", "message", "-CAfile", a.RootsFile)
	cmd.Dir = dir
	return cmd.Run() == nil
}
