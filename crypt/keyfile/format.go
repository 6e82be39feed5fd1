package keyfile

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/pem"

	"golang.org/x/crypto/ssh"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/bech32"
	"example.com/capsule/manifest"
)

// Marshal returns key as an OpenSSH secret key file, protected unless passphrase is empty.
func Marshal(key ed25519.PrivateKey, passphrase string) ([]byte, error) {
	var block *pem.Block
	var err error
	if passphrase == "" {
		block, err = ssh.MarshalPrivateKey(key, "")
	} else {
		block, err = ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte(passphrase))
	}
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(block), nil
}

// SSH returns key as in a .pub file: "ssh-ed25519 AAAA...".
func SSH(key manifest.PublicKey) string {
	return ssh.KeyAlgoED25519 + " " + base64.StdEncoding.EncodeToString(wireForm(key))
}

func wireForm(key manifest.PublicKey) []byte {
	return ssh.Marshal(struct {
		Type string
		Key  []byte
	}{ssh.KeyAlgoED25519, key[:]})
}

// Age returns recipient as age takes it: "age1...", or for an RSA key "ssh-rsa AAAA...".
func Age(recipient crypt.Recipient) string {
	if recipient.Kind() != crypt.KindX25519 {
		return recipient.String()
	}
	return bech32.Encode(agePublicPrefix, recipient.Bytes())
}
