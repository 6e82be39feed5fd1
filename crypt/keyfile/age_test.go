package keyfile_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"
	"filippo.io/age/plugin"
	"golang.org/x/crypto/ssh"

	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

func parseOne(t *testing.T, text string) keyfile.Key {
	t.Helper()
	keys, err := keyfile.Parse([]byte(text))
	if len(keys) != 1 {
		t.Fatalf("%.60s: got %v, %v", text, keys, err)
	}
	return keys[0]
}

func sshLine(key any) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(testenv.Must(ssh.NewPublicKey(key)))))
}

// wantPair checks that what is encrypted to public is opened by secret.
func wantPair(t *testing.T, public, secret keyfile.Key) {
	t.Helper()
	_, stored, err := crypt.NewContentKey(manifest.V06, []crypt.Recipient{testenv.Must(public.Recipient())})
	if err == nil {
		_, err = testenv.Must(crypt.ParseMetadata(stored)).Unwrap(manifest.V06, testenv.Must(secret.Identities())...)
	}
	if err != nil {
		t.Errorf("%v and %v: %v", public, secret, err)
	}
}

func TestPostQuantumAndRSAInEveryForm(t *testing.T) {
	file, recipient, err := keyfile.NewPostQuantum("")
	testenv.Do(err)
	key := testenv.Must(rsa.GenerateKey(rand.Reader, 2048))
	line := sshLine(key.Public())
	for _, forms := range []struct{ secret, public []string }{
		{[]string{string(file)}, []string{
			recipient.String(), strings.ToUpper(recipient.String()), "age  " + recipient.String(), fmt.Sprintf(`{"ssh":null,"age":"%s"}`, recipient),
		}},
		{[]string{
			pemOf("OPENSSH PRIVATE KEY", testenv.Must(ssh.MarshalPrivateKey(key, "")).Bytes),
			pemOf("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)),
			pemOf("PRIVATE KEY", testenv.Must(x509.MarshalPKCS8PrivateKey(key))),
		}, []string{
			"no-pty " + line + " ana", "ssh  " + line, fmt.Sprintf(`{"ssh":%q}`, line),
			pemOf("PUBLIC KEY", testenv.Must(x509.MarshalPKIXPublicKey(key.Public()))),
			pemOf("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(&key.PublicKey)),
		}},
	} {
		for _, text := range forms.public {
			wantPair(t, parseOne(t, text), parseOne(t, forms.secret[0]))
		}
		for _, text := range forms.secret {
			for _, data := range testenv.Saved(text) {
				parseOne(t, string(data))
			}
			secret := parseOne(t, text)
			wantPair(t, testenv.Must(secret.PublicHalf()), secret)
			if _, err := secret.SigningKey(); err == nil || !strings.Contains(err.Error(), "can only decrypt") {
				t.Errorf("%v signs: %v", secret, err)
			}
			if _, err := secret.Recipient(); err == nil || errors.Is(err, keyfile.ErrUnsuitable) {
				t.Errorf("%v as a recipient: %v", secret, err)
			}
			if shown := fmt.Sprintf("%#v", secret); strings.Contains(shown, "AGE-SECRET") {
				t.Errorf("printing shows the secret: %s", shown)
			}
		}
	}
}

func TestListTellsUnsuitableFromDamaged(t *testing.T) {
	curve := sshLine(testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).Public())
	small := sshLine(testenv.Must(rsa.GenerateKey(rand.Reader, 1024)).Public())
	_, postQuantum, _ := keyfile.NewPostQuantum("")
	for _, line := range []string{curve, small, "ssh-new AAAAB3NzaC1uZXcA", "cert-authority " + keyfile.SSH(public), "@revoked " + keyfile.SSH(public)} {
		keys, err := keyfile.ParseList([]byte(line))
		if err == nil {
			_, err = keys[0].Recipient()
		}
		if !errors.Is(err, keyfile.ErrUnsuitable) {
			t.Errorf("%s: got %v", line, err)
		}
	}
	for _, line := range []string{curve[:len("ecdsa-sha2-nistp256 ")+60], small[:100], postQuantum.String()[:900], "A" + postQuantum.String()[1:], testenv.TagRecipient + "q"} {
		if _, err := keyfile.ParseList([]byte(line)); err == nil {
			t.Errorf("%s passed", line)
		}
	}
}

func TestPluginKeysNeedLeave(t *testing.T) {
	recipient, identity := parseOne(t, plugin.EncodeRecipient("yubikey", seed[:])), parseOne(t, plugin.EncodeIdentity("yubikey", seed[:4]))
	_, recipientErr := recipient.Recipient()
	if _, identityErr := identity.Identities(); recipientErr == nil || identityErr == nil {
		t.Errorf("without leave: %v, %v", recipientErr, identityErr)
	}
	plugins := new(crypt.Plugins)
	if got := testenv.Must(recipient.WithPlugins(plugins).Recipient()).Kind(); got != crypt.KindPlugin {
		t.Errorf("the kind is %s", got)
	}
	if got := testenv.Must(identity.WithPlugins(plugins).Identities())[0].Plugin(); got != "yubikey" {
		t.Errorf("the plugin is %q", got)
	}
}

// agePassphrase does what "age -p" does, with little work.
func agePassphrase(plain, passphrase string) []byte {
	recipient := testenv.Must(age.NewScryptRecipient(passphrase))
	recipient.SetWorkFactor(1)
	return testenv.Must(io.ReadAll(testenv.Must(age.EncryptReader(strings.NewReader(plain), recipient))))
}

func TestEncryptedIdentityFile(t *testing.T) {
	file, recipient, _ := keyfile.NewPostQuantum("")
	binary := agePassphrase(testenv.Must(age.GenerateX25519Identity()).String()+"\n"+string(file), "correct horse")
	var armored bytes.Buffer
	w := armor.NewWriter(&armored)
	testenv.Must(w.Write(binary))
	testenv.Do(w.Close())
	forms := testenv.Saved(armored.String())
	forms["binary"] = binary
	for name, data := range forms {
		key := parseOne(t, string(data))
		if _, err := key.Identities(); !errors.Is(err, keyfile.ErrLocked) {
			t.Errorf("%s, while locked: %v", name, err)
		}
		if _, err := key.Unlock("wrong horse"); !errors.Is(err, keyfile.ErrPassphrase) {
			t.Errorf("%s: %v", name, err)
		}
		wantPair(t, parseOne(t, recipient.String()), testenv.Must(key.Unlock("correct horse")))
	}
	if _, err := parseOne(t, string(binary[:len(binary)-1])).Unlock("correct horse"); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("cut short: %v", err)
	}
}

func TestPassphraseFromAnotherSystem(t *testing.T) {
	const composed, apart, windows, console = "gr\u00fcn \u00e9", "gru\u0308n e\u0301", "gr\xfcn \xe9", "gr\x81n \x82"
	for _, c := range [][2]string{
		{composed, apart}, {apart, composed}, {windows, composed}, {console, apart}, {composed, windows}, {"\xe4\xe0", "\u0434\u0430"},
	} {
		set, typed := c[0], c[1]
		key := parseOne(t, string(agePassphrase(string(testenv.Must(keyfile.Marshal(secret, ""))), set)))
		if unlocked, err := key.Unlock(typed); err != nil || fmt.Sprint(uses(unlocked)) != "[sign decrypt:ed]" {
			t.Errorf("set as %+q and typed as %+q: %v", set, typed, err)
		}
		if _, err := key.Unlock("grun e"); !errors.Is(err, keyfile.ErrPassphrase) {
			t.Errorf("without its accents: %v", err)
		}
	}
}

func TestKeysThatOpenSSHProtected(t *testing.T) {
	if testing.Short() {
		t.Skip("makes RSA keys")
	}
	for options, readable := range map[string]bool{
		"-t ed25519 -Z aes256-cbc":                    true,
		"-t rsa -b 2048":                              true,
		"-t rsa -b 2048 -m PEM":                       true,
		"-t ed25519 -Z aes256-gcm@openssh.com":        false,
		"-t ed25519 -Z chacha20-poly1305@openssh.com": false,
	} {
		path := filepath.Join(t.TempDir(), "key")
		read := func(path string) keyfile.Key { return parseOne(t, string(testenv.Must(os.ReadFile(path)))) }
		testenv.Run(t, "ssh-keygen", append(strings.Fields(options), "-q", "-a", "1", "-N", "caf\u00e9 noir", "-f", path)...)
		if !readable {
			if _, err := read(path).Unlock(""); !errors.Is(err, keyfile.ErrProtection) {
				t.Errorf("%s: got %v", options, err)
			}
			testenv.Must(read(path).PublicHalf()) // by which ssh-agent is asked for it
			testenv.Run(t, "ssh-keygen", "-p", "-Z", "aes256-ctr", "-a", "1", "-P", "caf\u00e9 noir", "-N", "caf\u00e9 noir", "-f", path)
		}
		if _, err := read(path).Unlock("wrong"); !errors.Is(err, keyfile.ErrPassphrase) {
			t.Errorf("%s: got %v", options, err)
		}
		wantPair(t, read(path+".pub"), testenv.Must(read(path).Unlock("cafe\u0301 noir")))
	}
}
