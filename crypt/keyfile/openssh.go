package keyfile

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"example.com/capsule/internal/text"
)

// namespace is the name that a namespaces= option must allow.
const namespace = "capsule"

// sessionOptions of authorized_keys say what a login session may do, or apply
// to hardware keys alone. They say nothing against the key itself.
var sessionOptions = []string{
	"agent-forwarding", "command", "environment", "permitlisten", "permitopen", "port-forwarding", "pty",
	"restrict", "touch-required", "tunnel", "user-rc", "verify-required", "x11-forwarding",
}

// parseSSHLine reads a line of a .pub, authorized_keys, allowed_signers or
// known_hosts file. Together they have this form:
//
//	[@marker] [principals or hosts] [options] type base64 [comment]
//
// found is false if the line holds no SSH public key. The parser of package ssh
// would not do: it takes any first word for options, and knows no second.
func parseSSHLine(line string) (key Key, found bool, err error) {
	fields := splitUnquoted(line, " \t\u00a0")
	for i := range min(len(fields)-1, maxFieldsBeforeKey+1) {
		blob, err := base64.StdEncoding.DecodeString(fields[i+1])
		if err != nil {
			continue
		}
		key, found = parseSSHBlob(fields[i], blob)
		if !found {
			continue
		}
		if holdsAnotherKey(strings.Join(fields[i+2:], " "), key, fields[i+1]) {
			return Key{}, true, errors.New("found a second key in the comment of the first; give each key a line of its own")
		}
		key.limits, err = parseLimits(fields[:i])
		if errors.Is(err, errCertificateAuthority) {
			return unsupported(err.Error()), true, nil
		}
		return key, true, err
	}
	return Key{}, false, nil
}

var keyInComment = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?:ssh|ecdsa)-[\w@.-]+ (AAAA[\w+/=]{60,})|(age1[0-9a-z]{58,})`)
})

// holdsAnotherKey finds a key that has slipped into a comment, as when files without a last line
// break are joined. A recipient or a revocation would be lost without a sign. The comment may
// repeat the key itself, whose base64 is encoded, unless that is to revoke it.
func holdsAnotherKey(comment string, key Key, encoded string) bool {
	recipient, _ := key.Recipient() // a key that is no recipient differs from all that are
	return slices.ContainsFunc(keyInComment().FindAllStringSubmatch(comment, -1), func(match []string) bool {
		if match[1] != "" {
			return match[1] != encoded || strings.Contains(comment, "@revoked")
		}
		other, isKey := parseAge(match[2])
		otherRecipient, err := other.Recipient()
		return isKey && (err != nil || otherRecipient != recipient)
	})
}

// maxFieldsBeforeKey counts the marker, the principals and the options.
const maxFieldsBeforeKey = 3

// parseSSHBlob reads a public key in wire form, which must be of the stated type.
func parseSSHBlob(keyType string, blob []byte) (key Key, ok bool) {
	var head struct {
		Type string
		Rest []byte `ssh:"rest"`
	}
	if ssh.Unmarshal(blob, &head) != nil || head.Type != keyType {
		return Key{}, false
	}
	public, err := ssh.ParsePublicKey(blob)
	if err == nil {
		return fromSSH(public), true
	}
	// A type that package ssh does not know may be newer, and need not be damaged.
	known := keyType == ssh.KeyAlgoRSA || slices.Contains(ssh.SupportedAlgorithms().PublicKeyAuths, keyType)
	return unsupportedSSH(keyType), !known
}

// minRSABits is the least that age encrypts to.
const minRSABits = 2048

func fromSSH(public ssh.PublicKey) Key {
	var inner crypto.PublicKey
	if c, ok := public.(ssh.CryptoPublicKey); ok {
		inner = c.CryptoPublicKey()
	}
	if key, ok := inner.(ed25519.PublicKey); ok && public.Type() == ssh.KeyAlgoED25519 {
		return Key{kind: edPublic, bytes: (*[32]byte)(key)}
	}
	key, ok := inner.(*rsa.PublicKey)
	if !ok {
		return unsupportedSSH(public.Type())
	}
	if bits := key.N.BitLen(); bits < minRSABits {
		return unsupported(fmt.Sprintf("found an RSA key of %d bits, but at least %d are needed", bits, minRSABits))
	}
	return Key{kind: rsaPublic, other: &otherKey{text: text.Trim(string(ssh.MarshalAuthorizedKey(public)))}}
}

func unsupportedSSH(keyType string) Key {
	return unsupported(fmt.Sprintf("found an SSH key of type %.64s, but only ssh-ed25519 works, and ssh-rsa for encryption", text.Safe(keyType)))
}

func unsupported(why string) Key { return Key{kind: unsupportedPublic, other: &otherKey{text: why}} }

// splitUnquoted splits s at the separators that stand outside double quotes,
// and drops empty parts.
func splitUnquoted(s, separators string) []string {
	var parts []string
	start, quoted := 0, false
	for i, r := range s {
		switch {
		case r == '"' && (i == 0 || s[i-1] != '\\'):
			quoted = !quoted
		case !quoted && strings.ContainsRune(separators, r):
			parts = append(parts, s[start:i])
			start = i + len(string(r))
		}
	}
	parts = append(parts, s[start:])
	return slices.DeleteFunc(parts, func(part string) bool { return part == "" })
}

var errCertificateAuthority = errors.New("found the key of a certificate authority (cert-authority), which is no person's own")

// parseLimits reads the fields that stand before a key.
func parseLimits(fields []string) (Limits, error) {
	var limits Limits
	if len(fields) > 0 && strings.HasPrefix(fields[0], "@") {
		switch strings.ToLower(fields[0]) {
		case "@revoked":
			limits.Revoked = true
		case "@cert-authority":
			return Limits{}, errCertificateAuthority
		default:
			return Limits{}, fmt.Errorf("found the unknown marker %s, which may withdraw the key", showWord(fields[0]))
		}
		fields = fields[1:]
	}
	for i, field := range fields {
		options := splitUnquoted(field, ",")
		if i == 0 && !slices.ContainsFunc(options, looksLikeOption) {
			if namesNobody(field) {
				limits.Unfit = "is listed for nobody, since each of its principals is negated with !"
			}
			continue
		}
		for _, option := range options {
			if err := limits.apply(option); err != nil {
				return Limits{}, err
			}
		}
	}
	return limits, nil
}

var plainWord = regexp.MustCompile(`^@?[A-Za-z][A-Za-z0-9_-]{0,23}$`)

// showWord quotes the name of an option or a marker. It hides anything else,
// which could be part of a secret.
func showWord(word string) string {
	if !plainWord.MatchString(word) {
		return "before the key"
	}
	return text.Quote(word)
}

// looksLikeOption tells an option from the name of a person or a host.
func looksLikeOption(word string) bool {
	name, _, hasValue := strings.Cut(strings.ToLower(word), "=")
	if hasValue {
		isHashedHost := strings.HasPrefix(word, "|")
		return !isHashedHost && !strings.HasPrefix(word, `"`)
	}
	limiting := []string{"cert-authority", "revoked", "@revoked", "@cert-authority", "expiry-time", "valid-after", "valid-before", "namespaces"}
	return slices.Contains(limiting, name) || isSessionOption(name)
}

func isSessionOption(name string) bool {
	return slices.Contains(sessionOptions, strings.TrimPrefix(name, "no-"))
}

// namesNobody reports whether a list of principals can match no one.
func namesNobody(principals string) bool {
	patterns := strings.Split(strings.Trim(principals, `"`), ",")
	accepts := func(pattern string) bool { return !strings.HasPrefix(pattern, "!") }
	return slices.Contains(patterns, "!*") || !slices.ContainsFunc(patterns, accepts)
}

// apply adds one option to l. If a bound is given twice, the narrower holds.
func (l *Limits) apply(option string) error {
	name, value, _ := strings.Cut(option, "=")
	value = strings.Trim(value, `"`)
	name = strings.ToLower(name)
	switch name {
	case "cert-authority", "principals":
		return errCertificateAuthority
	case "valid-after":
		from, err := parseSSHTime(name, value)
		if err != nil {
			return err
		}
		if from.After(l.NotBefore) {
			l.NotBefore = from
		}
	case "valid-before", "expiry-time":
		until, err := parseSSHTime(name, value)
		if err != nil {
			return err
		}
		if l.NotAfter.IsZero() || until.Before(l.NotAfter) {
			l.NotAfter = until
		}
	case "namespaces":
		if !matchesPatternList(namespace, value) {
			l.Unfit = fmt.Sprintf("is limited to namespaces=%s, which leaves out %q", text.Quote(value), namespace)
		}
	case "from":
		l.Unfit = "is limited by from= to logins from certain hosts, which cannot be checked for a capsule"
	default:
		if !isSessionOption(name) {
			return fmt.Errorf("found the unknown option %s, which may limit the key", showWord(name))
		}
	}
	return nil
}

// parseSSHTime reads YYYYMMDD[HHMM[SS]]. As in OpenSSH, that is local time
// unless Z or UTC follows, and a date alone means the start of that day.
func parseSSHTime(option, value string) (time.Time, error) {
	digits, zone := strings.ToUpper(value), time.Local
	for _, suffix := range []string{"Z", "UTC"} {
		if before, found := strings.CutSuffix(digits, suffix); found {
			digits, zone = before, time.UTC
			break
		}
	}
	for _, layout := range []string{"20060102", "200601021504", "20060102150405"} {
		t, err := time.ParseInLocation(layout, digits, zone)
		if err == nil && len(digits) == len(layout) && t.Year() >= 1970 {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf(`found %s without a time such as "20260301" or "20260301140500Z"`, option)
}

// matchesPatternList follows PATTERNS in ssh_config(5): some pattern must match
// name, and none that is negated with "!". The wildcards are * and ?.
func matchesPatternList(name, list string) bool {
	wildcards := strings.NewReplacer(`\*`, ".*", `\?`, ".")
	matched := false
	for pattern := range strings.SplitSeq(list, ",") {
		pattern, negated := strings.CutPrefix(pattern, "!")
		matches, err := regexp.MatchString("^"+wildcards.Replace(regexp.QuoteMeta(pattern))+"$", name)
		if err != nil || matches && negated {
			return false
		}
		matched = matched || matches
	}
	return matched
}
