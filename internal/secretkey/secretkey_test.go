package secretkey_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"example.com/capsule/internal/secretkey"
	"example.com/capsule/internal/testenv"
)

// samples returns the files of a folder of testdata, by name.
func samples(t testing.TB, folder string) map[string][]byte {
	files := map[string][]byte{}
	for _, path := range testenv.Must(filepath.Glob("testdata/" + folder + "/*")) {
		files[filepath.Base(path)] = testenv.Must(os.ReadFile(path))
	}
	if len(files) == 0 {
		t.Fatalf("testdata/%s is empty", folder)
	}
	return files
}

func inFile(data []byte) secretkey.Kind {
	return testenv.Must(secretkey.InFile(bytes.NewReader(data), int64(len(data))))
}

func asUTF16(text string) string {
	encoded := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit), byte(unit>>8))
	}
	return string(encoded)
}

// savedForms returns a key in text as editors, shells and configuration files leave it.
func savedForms(text string) map[string]string {
	return map[string]string{
		"with CRLF":        strings.ReplaceAll(text, "\n", "\r\n"),
		"with a BOM":       "\ufeff" + text,
		"in UTF-16":        asUTF16(text),
		"on one line":      strings.ReplaceAll(text, "\n", " "),
		"after text":       "The key of the lab:\n" + text + "\nKeep it safe.\n",
		"in YAML":          "key: |\n  " + strings.ReplaceAll(text, "\n", "\n  "),
		"in a mail":        "> " + strings.ReplaceAll(text, "\n", "\n> "),
		"in a JSON string": `{"key":` + string(testenv.Must(json.Marshal(text))) + "}",
		"in base64":        base64.StdEncoding.EncodeToString([]byte(text)) + "\n",
	}
}

func TestKeysOfRealTools(t *testing.T) {
	for name, data := range samples(t, "secret") {
		if secretkey.Find(data) == "" || inFile(data) == "" {
			t.Errorf("%s was not recognised", name)
		}
		forms := map[string]string{"in base64": base64.StdEncoding.EncodeToString(data)}
		if strings.HasPrefix(name, "jwk-protected") { // only known as a whole file
			continue
		}
		if utf8.Valid(data) {
			forms = savedForms(string(data))
		}
		for form, saved := range forms {
			if secretkey.Find([]byte(saved)) == "" {
				t.Errorf("%s was not recognised %s", name, form)
			}
		}
	}
}

func TestKeyWithMoreTextOnEachLine(t *testing.T) {
	for _, name := range []string{"ssh-ed25519", "rsa.pem"} {
		for _, between := range []string{"\n// ", "\n-", "\n     2\t", "<br>\n", "\n2026-03-01T06:14:38Z deploy[812]: "} {
			if text := strings.ReplaceAll(string(samples(t, "secret")[name]), "\n", between); secretkey.Find([]byte(text)) == "" {
				t.Errorf("%s was not recognised with %q between its lines", name, between)
			}
		}
	}
}

// These are invented, after the documentation of their formats.
func TestKeysOfOtherFormats(t *testing.T) {
	body := strings.Repeat("Ab3d", 16)
	for _, text := range []string{
		"AGE-PLUGIN-" + "YUBIKEY-1" + strings.Repeat("Q7", 12),
		"AGE-SECRET" + "-KEY-PQ-1" + strings.Repeat("Q7", 29),
		"-----BEGIN OpenVPN Static" + " key V1-----\n" + strings.Repeat("0a", 16) + "\n",
		"Private-key-format: v1.3\nAlgorithm: 8 (RSASHA256)\nPrivateExponent: " + body,
		"Private-key-format: v1.3\nAlgorithm: 15 (ED25519)\nPrivateKey: " + body,
		"<RSAKeyValue><Modulus>" + body + "</Modulus><D>" + body + "</D></RSAKeyValue>",
		`{"crypto":{"ciphertext":"` + strings.Repeat("0a", 32) + `","kdfparams":{}}}`,
		`{"kty":"AKP","priv":"` + body + `"}`,
		"ED25519 Private-Key:\npriv:\n    " + strings.Repeat("0a:", 15),
		"Private-Key: (2048 bit, 2 primes)\nmodulus:\n    " + strings.Repeat("0a:", 15),
		"(21:protected-private-key(3:rsa(1:n3:abc)))",
		"== ed25519v1-secret: type0 ==\x00\x00\x00" + body,
	} {
		if secretkey.Find([]byte(text)) == "" {
			t.Errorf("%q was not recognised", text)
		}
	}
}

func TestWhatOnlyMayBeAKey(t *testing.T) {
	files := samples(t, "bare")
	files["with comments"] = []byte("# the lab's seed\r\n" + string(files["seed.hex"]) + "# made in May")
	files["with its public key"] = []byte(string(files["seed.hex"]) + string(samples(t, "other")["age.pub"]))
	files["in UTF-16"] = []byte(asUTF16(string(files["wireguard"])))
	files["cut short"] = samples(t, "secret")["rsa.pem"][:40]
	for name, data := range files {
		if secretkey.Find(data) != "" || inFile(data) == "" {
			t.Errorf("%s: Find says %q, and InFile %q", name, secretkey.Find(data), inFile(data))
		}
	}
}

func TestOtherFilesAreNoKeys(t *testing.T) {
	files := samples(t, "other")
	files["empty"] = nil
	files["sums"] = []byte(strings.Repeat("0a", 32) + "  report.pdf\n")
	files["prose"] = []byte("Never print a line such as -----BEGIN RSA PRIVATE KEY----- or AGE-SECRET-KEY-1..., nor a private-key (rsa).")
	files["placeholder"] = []byte(`{"key": "-----BEGIN PRIVATE KEY-----\n...\n-----END PRIVATE KEY-----", "kty": "OKP", "d": "<secret>"}`)
	for name, data := range files {
		if kind := inFile(data); kind != "" {
			t.Errorf("%s was taken for %s", name, kind)
		}
	}
	source, noise := rand.NewChaCha8([32]byte{}), make([]byte, 512)
	for range 5000 {
		testenv.Must(source.Read(noise))
		if kind := inFile(noise); kind != "" {
			t.Errorf("%x was taken for %s", noise, kind)
		}
	}
}

func TestBothEndsOfALargeFile(t *testing.T) {
	key, filler := samples(t, "secret")["ssh-ed25519"], bytes.Repeat([]byte("a line.\n"), 300_000)
	if inFile(append(bytes.Clone(key), filler...)) == "" || inFile(append(bytes.Clone(filler), key...)) == "" || inFile(filler) != "" {
		t.Error("a large file was misjudged")
	}
}

type unreadable struct{}

func (unreadable) ReadAt([]byte, int64) (int, error) { return 0, os.ErrPermission }

func TestAReadErrorIsNoAllClear(t *testing.T) {
	if _, err := secretkey.InFile(unreadable{}, 100); !errors.Is(err, os.ErrPermission) {
		t.Errorf("got %v", err)
	}
}

func FuzzFind(f *testing.F) {
	for _, data := range samples(f, "secret") {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if kind := secretkey.Find(data); kind != "" && inFile(data) != kind {
			t.Errorf("Find says %q, and InFile %q", kind, inFile(data))
		}
	})
}
