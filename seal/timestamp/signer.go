package timestamp

import (
	"bytes"
	"crypto"
	_ "crypto/sha1" // names a certificate, and never stands under a signature
	_ "crypto/sha256"
	_ "crypto/sha512"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/notaryproject/tspclient-go"
)

// This file checks the one signer of a token, by RFC 5652 section 5.6 and RFC 3161
// section 2.4.2. The library that parses tokens has such a check too, but refuses
// every token that names its certificate by SHA-1, which is RFC 3161's own way.

var (
	oidContentType          = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 3}
	oidMessageDigest        = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 4}
	oidSigningTime          = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 5}
	oidSigningCertificate   = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 12}
	oidSigningCertificateV2 = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 47}
	oidExtendedKeyUsage     = asn1.ObjectIdentifier{2, 5, 29, 37}
)

// sha2 holds the hashes that a signature may use, by their object identifiers.
var sha2 = map[string]crypto.Hash{
	"2.16.840.1.101.3.4.2.1": crypto.SHA256,
	"2.16.840.1.101.3.4.2.2": crypto.SHA384,
	"2.16.840.1.101.3.4.2.3": crypto.SHA512,
}

// signatureAlgorithms goes by the identifier of a signature, and then by the signer's hash.
var signatureAlgorithms = map[string]map[crypto.Hash]x509.SignatureAlgorithm{
	"1.2.840.113549.1.1.1":  {crypto.SHA256: x509.SHA256WithRSA, crypto.SHA384: x509.SHA384WithRSA, crypto.SHA512: x509.SHA512WithRSA},
	"1.2.840.113549.1.1.10": {crypto.SHA256: x509.SHA256WithRSAPSS, crypto.SHA384: x509.SHA384WithRSAPSS, crypto.SHA512: x509.SHA512WithRSAPSS},
	"1.2.840.113549.1.1.11": withAnySHA2(x509.SHA256WithRSA),
	"1.2.840.113549.1.1.12": withAnySHA2(x509.SHA384WithRSA),
	"1.2.840.113549.1.1.13": withAnySHA2(x509.SHA512WithRSA),
	"1.2.840.10045.4.3.2":   withAnySHA2(x509.ECDSAWithSHA256),
	"1.2.840.10045.4.3.3":   withAnySHA2(x509.ECDSAWithSHA384),
	"1.2.840.10045.4.3.4":   withAnySHA2(x509.ECDSAWithSHA512),
}

// withAnySHA2 is for an identifier that names a hash of its own.
func withAnySHA2(algorithm x509.SignatureAlgorithm) map[crypto.Hash]x509.SignatureAlgorithm {
	return map[crypto.Hash]x509.SignatureAlgorithm{crypto.SHA256: algorithm, crypto.SHA384: algorithm, crypto.SHA512: algorithm}
}

// verifySigner returns the certificate that signed a token. At the given time it
// led to one of roots, and was for time stamping alone.
func verifySigner(token *tspclient.SignedToken, roots *x509.CertPool, at time.Time) (*x509.Certificate, error) {
	cert, err := signingCertificate(token)
	if err != nil {
		return nil, err
	}
	intermediates := x509.NewCertPool()
	for _, other := range token.Certificates {
		intermediates.AddCert(other)
	}
	chains, err := cert.Verify(x509.VerifyOptions{
		Roots: roots, Intermediates: intermediates, CurrentTime: at,
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping},
	})
	if err != nil {
		return nil, err
	}
	if err := checkSignature(token, cert); err != nil {
		return nil, err
	}
	if err := checkSigningTime(token, chains); err != nil {
		return nil, err
	}
	return cert, checkUsage(cert)
}

// signingCertificate finds the signer's certificate in a token, and holds it to
// the hash that the signature covers.
func signingCertificate(token *tspclient.SignedToken) (*x509.Certificate, error) {
	signer := token.SignerInfos[0]
	i := slices.IndexFunc(token.Certificates, func(cert *x509.Certificate) bool {
		return bytes.Equal(cert.RawIssuer, signer.SignerIdentifier.Issuer.FullBytes) &&
			cert.SerialNumber.Cmp(signer.SignerIdentifier.SerialNumber) == 0
	})
	if i < 0 || signer.Version != 1 {
		return nil, errors.New("it does not hold the certificate of its signer")
	}
	hash, named, err := certificateID(token)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(sum(hash, token.Certificates[i].Raw), named) {
		return nil, errors.New("its signature names another certificate than the one that it holds")
	}
	return token.Certificates[i], nil
}

// certificateID returns the hash by which the signed attributes name the signer's
// certificate: an ESSCertIDv2 (RFC 5816) if there is one, and else an ESSCertID.
// SHA-1 does no harm here, since the certificate must still lead to a root.
func certificateID(token *tspclient.SignedToken) (crypto.Hash, []byte, error) {
	var attribute struct {
		Certificates []struct {
			Algorithm pkix.AlgorithmIdentifier `asn1:"optional"` // only in version 2
			Hash      []byte
		}
	}
	attributes := token.SignerInfos[0].SignedAttributes
	hash := crypto.SHA256
	err := attributes.Get(oidSigningCertificateV2, &attribute)
	if !hasAttribute(token, oidSigningCertificateV2) {
		hash = crypto.SHA1
		err = attributes.Get(oidSigningCertificate, &attribute)
	}
	if err != nil || len(attribute.Certificates) == 0 {
		return 0, nil, errors.New("its signature names no certificate")
	}
	id := attribute.Certificates[0]
	if id.Algorithm.Algorithm != nil {
		hash = sha2[id.Algorithm.Algorithm.String()]
	}
	if hash == 0 {
		return 0, nil, fmt.Errorf("it names its certificate by the unknown hash %s", id.Algorithm.Algorithm)
	}
	return hash, id.Hash, nil
}

func hasAttribute(token *tspclient.SignedToken, id asn1.ObjectIdentifier) bool {
	for _, attribute := range token.SignerInfos[0].SignedAttributes {
		if attribute.Type.Equal(id) {
			return true
		}
	}
	return false
}

// checkSignature checks that cert signed the attributes, and that they commit to the content.
func checkSignature(token *tspclient.SignedToken, cert *x509.Certificate) error {
	signer := token.SignerInfos[0]
	hash := sha2[signer.DigestAlgorithm.Algorithm.String()]
	algorithm, known := signatureAlgorithms[signer.SignatureAlgorithm.Algorithm.String()][hash]
	if !known {
		return errors.New("its signature is not RSA or ECDSA over SHA-256, SHA-384 or SHA-512")
	}
	signed, err := asn1.MarshalWithParams(signer.SignedAttributes, "set")
	if err != nil {
		return err
	}
	if err := cert.CheckSignature(algorithm, signed, signer.Signature); err != nil {
		return err
	}
	var contentType asn1.ObjectIdentifier
	err = signer.SignedAttributes.Get(oidContentType, &contentType)
	if err != nil || !contentType.Equal(token.ContentType) {
		return errors.New("its signature was made for something other than a time stamp")
	}
	var digest []byte
	err = signer.SignedAttributes.Get(oidMessageDigest, &digest)
	if err != nil || !bytes.Equal(digest, sum(hash, token.Content)) {
		return errors.New("its content is not what was signed")
	}
	return nil
}

// checkSigningTime requires that, if the signer states a time of its own, one of
// the chains was valid then too.
func checkSigningTime(token *tspclient.SignedToken, chains [][]*x509.Certificate) error {
	if !hasAttribute(token, oidSigningTime) {
		return nil
	}
	var signed time.Time
	if token.SignerInfos[0].SignedAttributes.Get(oidSigningTime, &signed) != nil {
		return errors.New("its signing time cannot be read")
	}
	notValid := func(cert *x509.Certificate) bool { return signed.Before(cert.NotBefore) || signed.After(cert.NotAfter) }
	for _, chain := range chains {
		if !slices.ContainsFunc(chain, notValid) {
			return nil
		}
	}
	return fmt.Errorf("its certificates were not valid at its signing time, %s", signed.UTC().Format(time.RFC3339))
}

// checkUsage applies RFC 3161 section 2.3.
func checkUsage(cert *x509.Certificate) error {
	if !slices.Equal(cert.ExtKeyUsage, []x509.ExtKeyUsage{x509.ExtKeyUsageTimeStamping}) || len(cert.UnknownExtKeyUsage) > 0 {
		return errors.New("its certificate must have and only have time stamping as its extended key usage")
	}
	isCritical := func(e pkix.Extension) bool { return e.Id.Equal(oidExtendedKeyUsage) && e.Critical }
	if !slices.ContainsFunc(cert.Extensions, isCritical) {
		return errors.New("the extended key usage of its certificate must be set as critical")
	}
	return nil
}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}
