package capsule

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/text"
)

// planRecipients checks the recipients, drops repeats, and warns of what their kinds imply.
func (s *sealer) planRecipients() error {
	given, seen := s.Recipients, map[crypt.Recipient]bool{}
	s.Recipients = nil // a new slice, since the caller's must stay as it is
	for i, r := range given {
		if err := s.checkIsNoSigningKey(r); err != nil {
			return fmt.Errorf("recipient %d %w", i+1, err)
		}
		if !seen[r] {
			seen[r] = true
			s.Recipients = append(s.Recipients, r)
		}
	}
	s.sealed.Recipients = len(s.Recipients)
	if len(s.Recipients) > crypt.MaxRecipients {
		return fmt.Errorf("%s are over the limit of %d", text.Count(len(s.Recipients), "recipient"), crypt.MaxRecipients)
	}
	return s.checkRecipientKinds()
}

// checkIsNoSigningKey catches a signing key that was passed as a recipient: one
// time in sixteen, such bytes look like an X25519 key.
func (s *sealer) checkIsNoSigningKey(r crypt.Recipient) error {
	if r.Kind() != crypt.KindX25519 {
		return nil
	}
	asSeed := ed25519.NewKeyFromSeed(r.Bytes())[ed25519.SeedSize:]
	for _, signer := range s.commitment {
		switch {
		case bytes.Equal(r.Bytes(), signer.Key[:]):
			return errors.New("is a signer's Ed25519 key, not an X25519 key, so nobody could decrypt; pass its ssh-ed25519 line instead")
		case bytes.Equal(asSeed, signer.Key[:]):
			return errors.New("is a signer's secret key, which the capsule would publish; pass its ssh-ed25519 line instead")
		}
	}
	return nil
}

func (s *sealer) checkRecipientKinds() error {
	var throughAge, postQuantum int
	for _, r := range s.Recipients {
		if r.Kind() != crypt.KindX25519 {
			throughAge++
		}
		if r.Kind().PostQuantum() {
			postQuantum++
		}
	}
	if throughAge > 0 && s.Portable {
		return errors.New("a capsule for a post-quantum, RSA or token key is not portable: other implementations cannot decrypt with such a key")
	}
	if throughAge > 0 {
		s.sealed.Warnings = append(s.sealed.Warnings,
			"a post-quantum, RSA or token key needs capsule 0.3.0 or later to decrypt; other implementations can only verify for that recipient")
	}
	if classical := len(s.Recipients) - postQuantum; postQuantum > 0 && classical > 0 {
		s.sealed.Warnings = append(s.sealed.Warnings, fmt.Sprintf(
			"this capsule is not safe from a quantum computer: the weakest key decides, and it is also encrypted to %s not known to be post-quantum",
			text.Count(classical, "key")))
	}
	return nil
}

// warnOfLostPostQuantumSecrecy is for a successor, given the kinds of its parent's recipients.
// A successor with both kinds of recipient has had its warning.
func (s *sealer) warnOfLostPostQuantumSecrecy(before []crypt.Kind) {
	wasSafe := len(before) > 0 && !slices.ContainsFunc(before, func(kind crypt.Kind) bool { return !kind.PostQuantum() })
	if wasSafe && !slices.ContainsFunc(s.Recipients, func(r crypt.Recipient) bool { return r.Kind().PostQuantum() }) {
		s.sealed.Warnings = append(s.sealed.Warnings,
			"the successor is not safe from a quantum computer, although its parent is: none of its recipients is known to be post-quantum")
	}
}
