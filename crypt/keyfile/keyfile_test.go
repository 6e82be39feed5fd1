package keyfile_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/bech32"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

var (
	seed      = sha256.Sum256([]byte("an invented test key"))
	secret    = ed25519.NewKeyFromSeed(seed[:])
	public    = manifest.PublicKey(secret[32:])
	converted = testenv.Must(crypt.RecipientOf(public))
	xSecret   = testenv.Must(ecdh.X25519().NewPrivateKey(seed[:]))
	xPublic   = testenv.Must(crypt.NewRecipient(xSecret.PublicKey().Bytes()))
)

func pemOf(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

// uses describes all that a key can do.
func uses(k keyfile.Key) (can []string) {
	name := map[crypt.Recipient]string{converted: "ed", xPublic: "x"}
	if key, err := k.SigningKey(); err == nil && key.Equal(secret) {
		can = append(can, "sign")
	}
	identities, _ := k.Identities()
	for _, identity := range identities {
		if name[identity.Recipient()] != "" {
			can = append(can, "decrypt:"+name[identity.Recipient()])
		}
	}
	if recipient, err := k.Recipient(); err == nil && name[recipient] != "" {
		can = append(can, "encrypt:"+name[recipient])
	}
	if key, err := k.Signer(); err == nil && key == public {
		can = append(can, "verify")
	}
	return can
}

func TestEveryFormHoweverItIsSaved(t *testing.T) {
	for text, want := range map[string]string{
		string(testenv.Must(keyfile.Marshal(secret, ""))):                                 "sign decrypt:ed",
		pemOf("PRIVATE KEY", testenv.Must(x509.MarshalPKCS8PrivateKey(secret))):           "sign decrypt:ed",
		pemOf("PRIVATE KEY", testenv.Must(x509.MarshalPKCS8PrivateKey(xSecret))):          "decrypt:x",
		pemOf("PUBLIC KEY", testenv.Must(x509.MarshalPKIXPublicKey(secret.Public()))):     "encrypt:ed verify",
		pemOf("PUBLIC KEY", testenv.Must(x509.MarshalPKIXPublicKey(xSecret.PublicKey()))): "encrypt:x",
		hex.EncodeToString(seed[:]):                                                         "sign decrypt:x decrypt:ed",
		fmt.Sprintf("%X", seed):                                                             "sign decrypt:x decrypt:ed",
		base64.StdEncoding.EncodeToString(seed[:]):                                          "sign decrypt:x decrypt:ed",
		base64.RawURLEncoding.EncodeToString(seed[:]):                                       "sign decrypt:x decrypt:ed",
		"# created: today\n" + strings.ToUpper(bech32.Encode("age-secret-key-", seed[:])):   "decrypt:x",
		keyfile.SSH(public) + " lab@example.org":                                            "encrypt:ed verify",
		`no-pty,command="backup --all" ` + keyfile.SSH(public) + " restricted, with spaces": "encrypt:ed verify",
		keyfile.Age(xPublic):                                                                "encrypt:x",
		"x25519:" + xPublic.String():                                                        "encrypt:x",
		"X25519:" + strings.ToUpper(xPublic.String()):                                       "encrypt:x",
		xPublic.String():                                                                    "encrypt:x",
		strings.ToUpper(public.String()):                                                    "verify",
	} {
		for form, data := range testenv.Saved(strings.TrimSpace(text) + "\n") {
			keys, err := keyfile.Parse(data)
			if err != nil || len(keys) != 1 || strings.Join(uses(keys[0]), " ") != want {
				t.Fatalf("%s, %s: got %v, %v; want one that can %s", text, form, keys, err, want)
			}
		}
	}
}

func TestErrorsSayWhatWasFoundAndShowNoSecret(t *testing.T) {
	other := testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	openSSH, identity := string(testenv.Must(keyfile.Marshal(secret, ""))), strings.ToUpper(bech32.Encode("age-secret-key-", seed[:]))
	mismatched := append(bytes.Clone(seed[:]), make([]byte, 32)...)
	for text, want := range map[string]string{
		"# nothing\n":                                         "found no key",
		hex.EncodeToString(seed[:])[1:]:                       "63 hex digits",
		base64.StdEncoding.EncodeToString(secret):             "64 bytes of base64",
		identity[:len(identity)-1]:                            "age identity that is mistyped",
		keyfile.Age(xPublic) + "q":                            "age recipient that is mistyped",
		keyfile.SSH(public)[:60]:                              "cut short",
		openSSH[:200]:                                         "cut short",
		openSSH[:100] + openSSH[140:]:                         "damaged",
		openSSH[36:]:                                          "line 1",
		"cert-authority " + keyfile.SSH(public):               "certificate authority",
		string(testenv.Must(keyfile.Marshal(mismatched, ""))): "halves do not match",
		pemOf("ENCRYPTED PRIVATE KEY", seed[:]):               "openssl pkey",
		pemOf("PRIVATE KEY", testenv.Must(x509.MarshalPKCS8PrivateKey(other))):                                          "type ECDSA",
		keyfile.SSH(public) + "\n\n" + string(ssh.MarshalAuthorizedKey(testenv.Must(ssh.NewPublicKey(other.Public())))): "line 3: found an SSH key of type ecdsa-sha2-nistp256",
	} {
		_, err := keyfile.Parse([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("%s: got %v, want %q", text, err, want)
		}
		for i := 0; i+24 < len(text); i++ {
			if part := text[i : i+24]; strings.Contains(err.Error(), part) {
				t.Errorf("%q repeats its input", err)
			}
		}
	}
}

func TestPassphrase(t *testing.T) {
	if testing.Short() {
		t.Skip("derives keys slowly, by design")
	}
	key := testenv.Must(keyfile.Parse(testenv.Must(keyfile.Marshal(secret, "correct horse"))))[0]
	if _, err := key.SigningKey(); !errors.Is(err, keyfile.ErrLocked) {
		t.Errorf("while locked: %v", err)
	}
	if _, err := key.Identities(); !errors.Is(err, keyfile.ErrLocked) {
		t.Errorf("while locked: %v", err)
	}
	if got := testenv.Must(testenv.Must(key.PublicHalf()).Signer()); got != public {
		t.Errorf("the public half is %s", got)
	}
	for _, wrong := range []string{"", "wrong horse"} {
		if _, err := key.Unlock(wrong); !errors.Is(err, keyfile.ErrPassphrase) {
			t.Errorf("%q: %v", wrong, err)
		}
	}
	if got := uses(testenv.Must(key.Unlock("correct horse"))); fmt.Sprint(got) != "[sign decrypt:ed]" {
		t.Errorf("unlocked, it can %v", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(testenv.Must(keyfile.Marshal(secret, "")))
	f.Add([]byte(keyfile.SSH(public) + "\n" + keyfile.Age(xPublic)))
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, err := keyfile.Parse(data)
		if (err == nil) == (len(keys) == 0) {
			t.Fatalf("%v, %v", keys, err)
		}
		for _, key := range keys {
			uses(key)
		}
	})
}

func ExampleParse() {
	keys, err := keyfile.Parse([]byte("# the lab\n" + keyfile.SSH(public) + " lab@example.org\n"))
	if err != nil {
		panic(err)
	}
	_, err = keys[0].SigningKey()
	fmt.Println("line", keys[0].Line, err)
	// Output: line 2 found an Ed25519 public key; needed an Ed25519 secret key
}

func TestOpenSSHAgentAtItsLimit(t *testing.T) {
	testenv.NeedSockets(t)
	socket := filepath.Join(t.TempDir(), "s")
	cmd := testenv.Command(t, "ssh-agent", "-D", "-a", socket)
	ready := testenv.Must(cmd.StdoutPipe())
	testenv.Do(cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has ended it
	testenv.Must(ready.Read(make([]byte, 1)))
	conn := testenv.Must(new(net.Dialer).DialContext(t.Context(), "unix", socket))
	defer func() { _ = conn.Close() }()
	testenv.Do(conn.SetDeadline(time.Now().Add(time.Minute))) // a lost reply fails, instead of hanging
	testenv.Do(agent.NewClient(struct{ io.ReadWriter }{conn}).Add(agent.AddedKey{PrivateKey: secret}))
	testenv.Must(keyfile.AgentSigner(conn, public)) // which leaves conn fit for the next
	signer := testenv.Must(keyfile.AgentSigner(conn, public))

	message := make([]byte, 256<<10-63)
	if _, err := signer.Sign(nil, message, crypto.Hash(0)); err == nil || !strings.Contains(err.Error(), "signs at most") {
		t.Errorf("got %v", err)
	}
	if signature, err := signer.Sign(nil, message[1:], crypto.Hash(0)); err != nil || !ed25519.Verify(public[:], message[1:], signature) {
		t.Errorf("got %v", err)
	}
}
