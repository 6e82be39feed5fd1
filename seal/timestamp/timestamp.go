// Package timestamp proves that a signature existed by a certain time, with a
// token from an RFC 3161 authority. Fetching one needs the network; checking
// it never does, so nothing is known of a certificate's later revocation.
package timestamp

import (
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/notaryproject/tspclient-go"
)

// MaxTokenSize is the limit on a token, in bytes. Real ones have a few thousand.
const MaxTokenSize = 64 << 10

// A Proof is what a verified token says.
type Proof struct {
	Time      time.Time     // in UTC
	Accuracy  time.Duration // by which Time may be off; zero if not stated
	Authority string        // the subject of its certificate
}

// Latest returns the time by which the message is sure to have existed.
func (p Proof) Latest() time.Time { return p.Time.Add(p.Accuracy) }

var (
	// ErrOtherMessage means that a token was issued for something else.
	ErrOtherMessage = errors.New("the time stamp was issued for another signature")
	// ErrUnknownAuthority means that a token's certificate leads to none of the roots.
	ErrUnknownAuthority = errors.New("the time stamp's authority is not under the root certificates given")
)

// Verify checks that token is over message and is signed by a certificate that,
// at the token's time, led to one of roots and was for time stamping alone.
// The system's roots are never used.
func Verify(token, message []byte, roots *x509.CertPool) (Proof, error) {
	if roots == nil {
		return Proof{}, errors.New("no root certificate was given to check the time stamp against")
	}
	signed, proof, err := parse(token, message)
	if err != nil {
		return Proof{}, err
	}
	return proof.signedBy(signed, roots)
}

// FindDamage is Verify without roots. It finds a token that is damaged or belongs
// to another message, but proves no time: anyone can make one that passes.
func FindDamage(token, message []byte) error {
	signed, proof, err := parse(token, message)
	if err != nil {
		return err
	}
	own := x509.NewCertPool()
	for _, cert := range signed.Certificates {
		own.AddCert(cert)
	}
	_, err = proof.signedBy(signed, own)
	return err
}

// Bounds on the work that one token can cause.
const (
	maxCertificates = 16
	maxRSABits      = 8192
	maxAccuracy     = 24 * time.Hour
)

func parse(token, message []byte) (*tspclient.SignedToken, Proof, error) {
	if len(token) > MaxTokenSize {
		return nil, Proof{}, fmt.Errorf("the time stamp is larger than the limit of %d KiB", MaxTokenSize>>10)
	}
	signed, err := tspclient.ParseSignedToken(token)
	var info *tspclient.TSTInfo
	if err == nil {
		info, err = signed.Info()
	}
	switch {
	case err != nil:
		return nil, Proof{}, errors.New("the time stamp is not an RFC 3161 token, or is one with a revocation list inside") // the cause is a dump of ASN.1
	case len(signed.SignerInfos) != 1 || len(signed.Certificates) > maxCertificates:
		return nil, Proof{}, fmt.Errorf("the time stamp must have one signer and at most %d certificates", maxCertificates)
	case slices.ContainsFunc(signed.Certificates, oversized):
		return nil, Proof{}, fmt.Errorf("the time stamp has an RSA key of more than %d bits", maxRSABits)
	case info.Version != 1:
		return nil, Proof{}, fmt.Errorf("the time stamp has the unknown version %d", info.Version)
	}
	stamp, err := info.Validate(message)
	switch {
	case err != nil:
		return nil, Proof{}, ErrOtherMessage
	case stamp.Accuracy < 0 || stamp.Accuracy > maxAccuracy:
		return nil, Proof{}, errors.New("the time stamp's accuracy is negative, or worse than a day")
	}
	return signed, Proof{Time: stamp.Value.UTC(), Accuracy: stamp.Accuracy}, nil
}

func oversized(cert *x509.Certificate) bool {
	key, ok := cert.PublicKey.(*rsa.PublicKey)
	return ok && key.N.BitLen() > maxRSABits
}

func (p Proof) signedBy(signed *tspclient.SignedToken, roots *x509.CertPool) (Proof, error) {
	if p.Time.IsZero() { // x509 would take that for now
		return Proof{}, errors.New("the time stamp has no time")
	}
	cert, err := verifySigner(signed, roots, p.Time)
	if _, unknown := errors.AsType[x509.UnknownAuthorityError](err); unknown {
		return Proof{}, ErrUnknownAuthority
	} else if err != nil {
		return Proof{}, fmt.Errorf("the time stamp does not verify: %w", err)
	}
	p.Authority = cert.Subject.String()
	return p, nil
}
