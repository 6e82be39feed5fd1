package timestamp

import "crypto/x509"

// FindFault returns what is wrong with a token, as far as can be told: it is Verify if there are
// roots, and FindDamage if roots is nil. So a nil error alone proves no time.
func FindFault(token, message []byte, roots *x509.CertPool) error {
	if roots == nil {
		return FindDamage(token, message)
	}
	_, err := Verify(token, message, roots)
	return err
}
