package keyfile

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"example.com/capsule/internal/text"
)

var (
	// ErrLocked means that a key must be unlocked before this use.
	ErrLocked = errors.New("the key is protected by a passphrase")
	// ErrPassphrase means that the passphrase does not unlock the key.
	ErrPassphrase = errors.New("wrong passphrase")
	// ErrProtection means that no passphrase will unlock an OpenSSH key here, until
	// "ssh-keygen -p -Z aes256-ctr -a 16" has protected it anew.
	ErrProtection = errors.New("the key is protected in a way that only OpenSSH reads")
)

// Locked reports whether k is protected by a passphrase.
func (k Key) Locked() bool { return k.locked != nil }

// Unlock returns k without its protection. Any other key is returned as it is.
//
// Systems store one typed passphrase as different bytes, so Unlock tries each
// usual way. ErrProtection comes whatever the passphrase is, so a call with an
// empty one tells at once whether it is worth asking the user.
func (k Key) Unlock(passphrase string) (Key, error) {
	if !k.Locked() {
		return k, nil
	}
	unlock := unlockAgeFile
	if k.kind != ageLocked {
		unlock = unlockPEM
		if err := checkProtection(k.locked); err != nil {
			return Key{}, err
		}
	}
	for _, spelling := range spellings(passphrase) {
		unlocked, err := unlock(k.locked, spelling)
		if !errors.Is(err, ErrPassphrase) {
			unlocked.Line, unlocked.plugins = k.Line, k.plugins
			return unlocked, err
		}
	}
	return Key{}, ErrPassphrase
}

// codePages are those in which Windows consoles and older terminals pass on
// Western and Central European and Cyrillic letters.
var codePages = []*charmap.Charmap{
	charmap.Windows1252, charmap.CodePage850, charmap.CodePage437, charmap.ISO8859_15,
	charmap.Windows1250, charmap.CodePage852, charmap.Windows1251, charmap.CodePage866,
}

// spellings returns the distinct byte strings that typing a passphrase can have
// given: as it is, with accents composed or apart (as macOS may have them), and
// in a code page. A passphrase in ASCII has only one.
func spellings(passphrase string) []string {
	if passphrase == "" {
		return nil
	}
	all := []string{passphrase}
	add := func(spelling string) {
		if !slices.Contains(all, spelling) {
			all = append(all, spelling)
		}
	}
	readings := []string{passphrase}
	if !utf8.ValidString(passphrase) { // it is this terminal that has a code page
		readings = nil
		for _, page := range codePages {
			if decoded, err := page.NewDecoder().String(passphrase); err == nil {
				readings = append(readings, decoded)
			}
		}
	}
	for _, reading := range readings {
		add(norm.NFC.String(reading))
		add(norm.NFD.String(reading))
	}
	for _, page := range codePages {
		if encoded, err := page.NewEncoder().String(norm.NFC.String(passphrase)); err == nil {
			add(encoded)
		}
	}
	return all
}

func unlockPEM(locked []byte, passphrase string) (Key, error) {
	parsed, err := ssh.ParseRawPrivateKeyWithPassphrase(locked, []byte(passphrase))
	// The older format has no check value, so a wrong passphrase can also show as damage.
	isOlderFormat := bytes.Contains(locked, []byte("Proc-Type:"))
	if errors.Is(err, x509.IncorrectPasswordError) || err != nil && isOlderFormat {
		return Key{}, ErrPassphrase
	}
	if err != nil {
		return Key{}, fmt.Errorf("the key cannot be unlocked: %w", err)
	}
	return fromParsed(parsed)
}

// maxRounds is the most rounds of bcrypt that package ssh will do.
const maxRounds = 2048

// checkProtection reads the header of an OpenSSH key, as PROTOCOL.key in
// OpenSSH's source defines it, and refuses what package ssh cannot decrypt.
func checkProtection(locked []byte) error {
	block, _ := pem.Decode(locked)
	body, isOpenSSH := bytes.CutPrefix(block.Bytes, []byte("openssh-key-v1\x00"))
	if !isOpenSSH {
		return nil
	}
	var header struct {
		Cipher, KDF string
		KDFOptions  []byte
		Rest        []byte `ssh:"rest"`
	}
	var options struct {
		Salt   []byte
		Rounds uint32
	}
	if ssh.Unmarshal(body, &header) != nil || ssh.Unmarshal(header.KDFOptions, &options) != nil {
		return errors.New("found an OpenSSH key that is damaged")
	}
	if header.Cipher != "aes256-ctr" && header.Cipher != "aes256-cbc" {
		return fmt.Errorf("%w: its cipher is %s", ErrProtection, text.Quote(header.Cipher))
	}
	if options.Rounds > maxRounds {
		return fmt.Errorf("%w: it has more than %d rounds", ErrProtection, maxRounds)
	}
	return nil
}
