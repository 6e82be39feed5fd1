package keyfile_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/bech32"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

// refusal returns why the one key in text cannot be a signer and a recipient, or "".
func refusal(t *testing.T, text string) string {
	t.Helper()
	keys, err := keyfile.Parse([]byte(text))
	if err != nil {
		return err.Error()
	}
	_, signerErr := keys[0].Signer()
	_, recipientErr := keys[0].Recipient()
	if fmt.Sprint(signerErr) != fmt.Sprint(recipientErr) {
		t.Errorf("%s: as a signer %v, but as a recipient %v", text, signerErr, recipientErr)
	}
	if signerErr != nil {
		return signerErr.Error()
	}
	return ""
}

func TestWhatStandsBeforeAKeyIsHonouredOrRefused(t *testing.T) {
	for before, want := range map[string]string{
		`ana@example.org`:                                       "",
		`"ana@example.org,bo@example.org"`:                      "",
		`*@example.org namespaces="git,capsule"`:                "",
		`ana@example.org namespaces="*",valid-after="20200101"`: "",
		`ana@example.org valid-before="29990101Z"`:              "",
		`restrict,command="echo \"a, b\"",no-pty`:               "",
		`|1|c2FsdA==|aGFzaA==`:                                  "",
		`[host.example.org]:2222,192.0.2.7`:                     "",
		`expiry-time="20200101Z"`:                               "expired at 2020-01-01T00:00:00Z",
		`no-pty,EXPIRY-TIME="202001011230Z"`:                    "expired at 2020-01-01T12:30:00Z",
		`expiry-time="29990101",expiry-time="20200101Z"`:        "expired at 2020",
		`ana@example.org valid-before="20200101123045Z"`:        "expired at 2020-01-01T12:30:45Z",
		`ana@example.org valid-after="29990101Z"`:               "valid only from 2999",
		`ana@example.org namespaces="git"`:                      `namespaces="git", which leaves out "capsule"`,
		`ana@example.org namespaces="*,!cap*"`:                  "leaves out",
		`!ana@example.org`:                                      "listed for nobody",
		`@revoked`:                                              "marked @revoked",
		`@revoked *`:                                            "marked @revoked",
		`from="192.0.2.0/24"`:                                   "limited by from=",
		`@cert-authority *.example.org`:                         "certificate authority",
		`*@example.org cert-authority`:                          "certificate authority",
		`@retired`:                                              `unknown marker "@retired"`,
		`revoked`:                                               `unknown option "revoked"`,
		`valid-until="20200101"`:                                `unknown option "valid-until"`,
		`expiry-time="2020-01-01"`:                              "expiry-time without a time",
		`expiry-time`:                                           "expiry-time without a time",
	} {
		got := refusal(t, before+" "+keyfile.SSH(public)+" a comment")
		if (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", before, got, want)
		}
	}
}

func TestRevocationReachesEveryFormOfTheKey(t *testing.T) {
	list := strings.Join([]string{keyfile.SSH(public), public.String(), keyfile.Age(converted), "@revoked * " + keyfile.SSH(public)}, "\n")
	for _, key := range testenv.Must(keyfile.Parse([]byte(list))) {
		if can := uses(key); strings.Contains(fmt.Sprint(can), "encrypt") || strings.Contains(fmt.Sprint(can), "verify") {
			t.Errorf("line %d can %v", key.Line, can)
		}
	}
	if got := refusal(t, "SSHKRL\n\x00\x00\x00\x00\x01"); !strings.Contains(got, "revocation list") {
		t.Errorf("got %q", got)
	}
}

// OpenSSH is the authority on what a line of allowed_signers means.
func TestAllowedSignersAgreeWithOpenSSH(t *testing.T) {
	dir := t.TempDir()
	testenv.WriteFiles(dir, map[string]string{"message": "invented"})
	keygen := func(args ...string) error {
		cmd := testenv.Command(t, "ssh-keygen", args...)
		cmd.Dir, cmd.Stdin = dir, strings.NewReader("invented")
		return cmd.Run()
	}
	testenv.Do(keygen("-q", "-t", "ed25519", "-N", "", "-f", "key"))
	testenv.Do(keygen("-Y", "sign", "-n", "capsule", "-f", "key", "message"))
	line := testenv.Run(t, "ssh-keygen", "-y", "-f", filepath.Join(dir, "key"))
	soon, lately := time.Now().Add(20*time.Minute), time.Now().Add(-20*time.Minute)
	const layout = "200601021504"
	for _, options := range []string{
		``, `namespaces="capsule"`, `namespaces="git,file"`, `namespaces="c?p*"`, `namespaces="*,!capsule"`, `namespaces="Capsule"`,
		`valid-before="` + soon.Format(layout) + `"`, `valid-before="` + lately.Format(layout) + `"`,
		`valid-after="` + soon.UTC().Format(layout) + `Z"`, `valid-after="` + lately.UTC().Format(layout) + `Z"`,
		`valid-before="` + lately.Format("20060102") + `"`, `cert-authority`,
	} {
		list := "ana@example.org " + options + " " + line
		testenv.WriteFiles(dir, map[string]string{"list": list})
		theirs := keygen("-Y", "verify", "-n", "capsule", "-f", "list", "-I", "ana@example.org", "-s", "message.sig")
		if ours := refusal(t, list); (ours == "") != (theirs == nil) {
			t.Errorf("%s: we say %q, and OpenSSH %v", options, ours, theirs)
		}
	}
}

func TestPrintedKeysAreReadBack(t *testing.T) {
	ssh, age := keyfile.SSH(public), keyfile.Age(converted)
	for text, want := range map[string]string{
		fmt.Sprintf("ssh      %s\ned25519  %s\nx25519   %s\nage      %s", ssh, public, converted, age): "encrypt:ed verify",
		fmt.Sprintf(`{"ssh":%q,"ed25519":"%s","x25519":"%s","age":%q}`, ssh, public, converted, age):   "encrypt:ed verify",
		fmt.Sprintf("{\n  \"ssh\": null,\n  \"age\": %q\n}", age):                                      "encrypt:ed",
		fmt.Sprintf("x25519   %s\nage      %s", converted, age):                                        "encrypt:ed",
		fmt.Sprintf("x25519:%s (%s)", converted, age):                                                  "encrypt:ed",
		fmt.Sprintf("%q", ssh):                                    "encrypt:ed verify",
		"ed25519  " + public.String():                             "encrypt:ed verify",
		"sie  " + base64.RawURLEncoding.EncodeToString(public[:]): "encrypt:ed verify",
	} {
		for form, data := range testenv.Saved(text + "\n") {
			keys, err := keyfile.Parse(data)
			if err != nil || len(keys) != 1 || strings.Join(uses(keys[0]), " ") != want {
				t.Fatalf("%s, %s: got %v, %v; want one that can %s", text, form, keys, err, want)
			}
		}
	}

	table := fmt.Sprintf("ssh  %s\nage  %s\n", ssh, age)
	if keys, err := keyfile.Parse([]byte(table + table + "\nage  " + keyfile.Age(xPublic))); len(keys) != 3 {
		t.Errorf("three tables gave %v, %v", keys, err)
	}
	for _, mixed := range []string{
		fmt.Sprintf("ssh  %s\nage  %s", ssh, keyfile.Age(xPublic)),
		fmt.Sprintf(`{"ssh":%q,"ed25519":"%s"}`, ssh, manifest.PublicKey(seed)),
		fmt.Sprintf("x25519:%s (%s)", xPublic, age),
	} {
		if got := refusal(t, mixed); !strings.Contains(got, "different keys") {
			t.Errorf("%s: got %q", mixed, got)
		}
	}
}

func TestPEMWithoutItsLineBreaks(t *testing.T) {
	for text, want := range map[string]string{
		string(testenv.Must(keyfile.Marshal(secret, ""))):                             "sign decrypt:ed",
		pemOf("PUBLIC KEY", testenv.Must(x509.MarshalPKIXPublicKey(secret.Public()))): "encrypt:ed verify",
	} {
		for _, lineBreak := range []string{" ", "", `\n`, `\r\n`, "\t"} {
			keys, err := keyfile.Parse([]byte(strings.ReplaceAll(strings.TrimSpace(text), "\n", lineBreak) + lineBreak))
			if err != nil || strings.Join(uses(keys[0]), " ") != want {
				t.Errorf("%q: got %v, %v", lineBreak, keys, err)
			}
		}
	}
}

func TestBech32InMixedCaseIsRefused(t *testing.T) {
	for _, text := range []string{keyfile.Age(xPublic), bech32.Encode("age-secret-key-", seed[:])} {
		if _, err := keyfile.Parse([]byte(strings.ToUpper(text))); err != nil {
			t.Errorf("in capitals: %v", err)
		}
		if got := refusal(t, "A"+text[1:]); !strings.Contains(got, "mixed case") {
			t.Errorf("got %q", got)
		}
	}
}

func TestKeyThatSlippedIntoACommentIsRefused(t *testing.T) {
	forms := func(seed byte) (ssh, age string) {
		public := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize)).Public().(ed25519.PublicKey)
		ssh = keyfile.SSH(manifest.PublicKey(public))
		return ssh, keyfile.Age(testenv.Must(testenv.Must(keyfile.Parse([]byte(ssh)))[0].Recipient()))
	}
	first, firstAsAge := forms(1)
	second, secondAsAge := forms(2)
	for comment, refused := range map[string]bool{
		"lab@laptop" + second:           true,
		"lab@laptop " + second + " two": true,
		"lab@laptop" + secondAsAge:      true,
		"lab@laptop@revoked * " + first: true,
		"also known as " + firstAsAge:   false,
		first:                           false,
		"replaces the ssh-rsa key":      false,
	} {
		_, err := keyfile.ParseList([]byte(first + " " + comment))
		if (err != nil) != refused || refused && !strings.Contains(err.Error(), "a line of its own") {
			t.Errorf("with the comment %q: %v", comment, err)
		}
	}
}
