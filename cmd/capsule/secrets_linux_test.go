package main

import (
	"os"
	"path/filepath"
	"testing"

	"example.com/capsule/internal/testenv"
)

// Package secretkey tests every kind of key in every form. This shows that the commands ask it.
func TestKeysOfOtherToolsAreNeitherReplacedNorCopied(t *testing.T) {
	sh := newShell(t)
	for _, name := range []string{"age-protected", "gpg-protected.gpg", "minisign.key", "openssl.p12", "ec.jwk", "rsa.pem"} {
		sh.write(name, testenv.Must(os.ReadFile(filepath.Join(testenv.Root, "internal/secretkey/testdata/secret", name))))
		sh.harmless(exitError, "capsule seal ev --force -o "+name, "holds a secret key", "never replaced")
		sh.harmless(exitError, "capsule legacy sie sign --issuer a --scope b "+name, "would be copied into the output")
	}
	sh.ok(`echo seed | sha256sum | cut -c -64 >lab.private.hex; chmod 600 lab.private.hex; echo "Sign with $(cat lab.private.hex)." >copy`)
	sh.harmless(exitError, "capsule legacy sie sign --issuer a lab.private.hex", "would be copied into the output")
	sh.harmless(exitError, "capsule legacy sie sign --issuer a copy -k lab.private.hex", "would be copied into the output")
	sh.ok(`(echo 'Deploy with this key:'; cat notary.key) >SKILL.md
		printf '{"method":"a","params":{"key":%s},"exchange":{}}' "$(cat ec.jwk)" >document.json`)
	for _, command := range []string{
		"sie sign --issuer a --scope b SKILL.md",
		"sigil sign --identity did:sigil:a --verdict allowed document.json",
		"kristal sign --kid a --purpose publisher document.json",
		"per sign document.json",
	} {
		sh.harmless(exitError, "capsule legacy "+command, "would be copied into the output")
	}
	sh.ok("echo 'Never show a line like -----BEGIN PRIVATE KEY-----.' >rule.md; capsule legacy sie sign --issuer a --scope b rule.md")
}
