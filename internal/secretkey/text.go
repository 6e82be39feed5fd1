package secretkey

import (
	"bytes"
	"encoding/base64"
	"regexp"
	"sync"
)

// A textForm is one way in which a key is written as text.
type textForm struct {
	kind  Kind
	start string         // a fixed text, which is quick to search for
	rest  *regexp.Regexp // what must follow it
	needs string         // a further text that must be somewhere in the data
}

const (
	// gap is a line break, also where it has become a space or an escape, or where
	// the lines are quoted or commented out.
	gap = `(?:[\s"',>#*+]|\\+[nr])*`
	// jsonValue leads from within a member's name to the text of its value.
	jsonValue = `\\*"\s*:\s*\\*"`
	// pemContent is any headers, and then enough base64 to be more than a placeholder.
	pemContent = `(?:` + gap + `[A-Za-z-]+: [^\r\n]*?)*` + gap + `(?:[A-Za-z0-9+/]|\\+/){32}`
	// pemAmongText is a full line of base64 where each line has more text, as in a log or a diff.
	pemAmongText = `[^\n]{0,16}\n[^\n]{0,100}?[A-Za-z0-9+/]{64}`
	pemBody      = ` ?-{4,5}(?:` + pemContent + `|` + pemAmongText + `)`

	// longestRest bounds the work for each place where a form's start is found.
	longestRest = 1024
)

var textForms = sync.OnceValue(func() []textForm {
	form := func(kind Kind, start, rest, needs string) textForm {
		return textForm{kind, start, regexp.MustCompile(`^(?:` + rest + `)`), needs}
	}
	return []textForm{
		form("an OpenPGP secret key", "BEGIN PGP ", `(?:PRIVATE|SECRET) KEY BLOCK`+pemBody, ""),
		form("an OpenSSH secret key", "BEGIN OPENSSH PRIVATE KEY", pemBody, ""),
		form("a secret key in PEM", "BEGIN ", `[A-Z0-9 -]{0,40}(?:PRIVATE KEY|SECRET KEY|PKCS12)`+pemBody, ""),
		form("an OpenVPN secret key", "BEGIN OpenVPN ", `[\w -]{0,40}[Kk]ey(?: V1)?`+pemBody, ""),
		form("a secret key as OpenSSL prints it", "Private-Key:", `[^\n]{0,40}?\s*(?:priv|modulus):\s*(?:[0-9a-f]{2}:){14}`, ""),
		form("an age identity", "AGE-SECRET-KEY-", `(?:PQ-)?1[0-9A-Z]{50}`, ""),
		form("an age identity", "age-secret-key-", `(?:pq-)?1[0-9a-z]{50}`, ""),
		form("the identity of an age plugin", "AGE-PLUGIN-", `[0-9A-Z_.+-]+-1[0-9A-Z]{6}`, ""),
		// The base64 of ageScryptHeader.
		form(ageWithPassphrase, "BEGIN AGE ENCRYPTED FILE-----", gap+`YWdlLWVuY3J5cHRpb24ub3JnL3YxCi0\+IHNjcnlwdC`, ""),
		form("a PuTTY secret key", "Private-Lines: ", `\d+`+gap+`[A-Za-z0-9+/]{32}`, "PuTTY-User-Key-File-"),
		// In base64: "Ed", and then the names of the hashes of the passphrase and the checksum.
		form("a minisign secret key", "RWRTY0I", `y[A-Za-z0-9+/]{200}`, ""),
		form("a minisign secret key", "RWQAAEI", `y[A-Za-z0-9+/]{200}`, ""),
		form("a signify secret key", "RWRCSw", `[A-Za-z0-9+/]{133}=`, ""),
		form("a secret JSON Web Key", `"d`, jsonValue+`[\w-]{40}`, `"kty`),
		form("a secret JSON Web Key", `"k`, jsonValue+`[\w-]{20}`, `"kty`),
		form("a secret JSON Web Key", `"priv`, jsonValue+`[\w-]{40}`, `"kty`),
		form("a secret key of GnuPG", "private-key", `\s*\(\d*:?(?:rsa|dsa|elg|ecc|ecdsa|ecdh|eddsa)\s*\(`, ""),
		form("a secret key of WireGuard or DNSSEC", "PrivateKey", `\s*[=:]\s*[A-Za-z0-9+/]{43}`, ""),
		form("a secret key of DNSSEC", "PrivateExponent: ", `[A-Za-z0-9+/]{43}`, "Private-key-format:"),
		form("a secret RSA key in XML", "<D>", `\s*[A-Za-z0-9+/]{43}`, "<RSAKeyValue"),
		form("a protected key of a wallet", `"ciphertext`, jsonValue+`[0-9a-f]{64}`, `"kdfparams`),
	}
})

func findInText(data []byte) Kind {
	if kind := findTextForm(data); kind != "" {
		return kind
	}
	if isProtectedJWK(data) {
		return "a protected JSON Web Key"
	}
	// Keys are often put in base64 once more, to fit a variable or a secret store.
	inner := decodeBase64(data[:min(len(data), searched)])
	if kind := findBinary(inner); kind != "" {
		return kind
	}
	return findTextForm(inner)
}

func findTextForm(data []byte) Kind {
	for _, form := range textForms() {
		if form.isIn(data) {
			return form.kind
		}
	}
	return ""
}

func (f textForm) isIn(data []byte) bool {
	if !bytes.Contains(data, []byte(f.needs)) {
		return false
	}
	for {
		_, after, found := bytes.Cut(data, []byte(f.start))
		if !found {
			return false
		}
		if f.rest.Match(after[:min(len(after), longestRest)]) {
			return true
		}
		data = after
	}
}

// decodeBase64 returns as much of the start of data as decodes.
func decodeBase64(data []byte) []byte {
	decoded, _ := base64.StdEncoding.AppendDecode(nil, bytes.TrimSpace(data))
	return decoded
}

var jweHeader = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?:^\s*|"protected"\s*:\s*")(eyJ[\w-]+)`)
})

// isProtectedJWK reports whether data is a JWE that says that it holds a key
// (RFC 7517, section 7), in either serialization.
func isProtectedJWK(data []byte) bool {
	match := jweHeader().FindSubmatch(data[:min(len(data), maxBareFile)])
	if match == nil {
		return false
	}
	header, _ := base64.RawURLEncoding.AppendDecode(nil, match[1])
	return bytes.Contains(header, []byte(`jwk+json"`)) || bytes.Contains(header, []byte(`jwk-set+json"`))
}
