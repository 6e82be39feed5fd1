package scan

import (
	"bytes"
	"cmp"
	"strings"
)

// A token is a kind of credential that starts with a fixed text.
type token struct {
	prefixes string // with spaces between them
	body     *alphabet
	least    int  // bytes of body
	exact    bool // and no more
	// anywhere is set if the prefix is odd enough to count in the middle of a word.
	anywhere bool
	// label is set if the prefix only announces the secret, which follows
	// after quotes, spaces or an equals sign, and is no placeholder.
	label    bool
	category string // default APIKey
}

var tokens = []token{
	{prefixes: "AGE-SECRET-KEY-1 AGE-SECRET-KEY-PQ-1", body: upperAlnum, least: 20, anywhere: true, category: PrivateKey},
	{prefixes: "AKIA ASIA ABIA ACCA", body: upperAlnum, least: 16, exact: true}, // AWS
	{prefixes: "aws_secret_access_key AWS_SECRET_ACCESS_KEY SecretAccessKey", body: base64Text, least: 40, label: true},
	{prefixes: "ghp_ gho_ ghu_ ghs_ ghr_", body: alnum, least: 30, anywhere: true}, // GitHub
	{prefixes: "github_pat_", body: urlSafe, least: 40, anywhere: true},
	{prefixes: "glpat- glptt- glrt- gldt-", body: dotted, least: 20, anywhere: true},                    // GitLab
	{prefixes: "xoxb- xoxp- xoxa- xoxr- xoxs- xoxe- xapp-1-", body: urlSafe, least: 10, anywhere: true}, // Slack
	{prefixes: "sk_live_ sk_test_ rk_live_ rk_test_ whsec_", body: alnum, least: 16},                    // Stripe
	{prefixes: "sk-ant- sk-proj- sk-svcacct- sk-admin- sk-or-v1-", body: urlSafe, least: 20},            // Anthropic, OpenAI, OpenRouter
	{prefixes: "sk-", body: alnum, least: 20},
	{prefixes: "AIza", body: urlSafe, least: 35, exact: true}, // Google
	{prefixes: "GOCSPX- ya29.", body: dotted, least: 24},
	{prefixes: "npm_ hf_", body: alnum, least: 30},                   // npm, Hugging Face
	{prefixes: "pypi-AgE", body: urlSafe, least: 40, anywhere: true}, // PyPI
	{prefixes: "SG.", body: dotted, least: 60},                       // SendGrid
	{prefixes: "hvs. hvb.", body: urlSafe, least: 24},                // HashiCorp Vault
	{prefixes: "dop_v1_ doo_v1_ shpat_", body: hexDigit, least: 32},  // DigitalOcean, Shopify
	{prefixes: "Bearer bearer", body: bearerText, least: 20, label: true},
}

type prefixed struct {
	prefix string
	*token
}

var tokensByInitial = func() (index [256][]prefixed) {
	for i := range tokens {
		for prefix := range strings.FieldsSeq(tokens[i].prefixes) {
			index[prefix[0]] = append(index[prefix[0]], prefixed{prefix, &tokens[i]})
		}
	}
	return index
}()

var afterLabel = newAlphabet(" \t\"':=")

// tokenAt returns the token whose prefix is at plain[i].
func tokenAt(plain []byte, i int) (span, bool) {
	rest, word := plain[i:], startsWord(plain, i)
	for _, t := range tokensByInitial[plain[i]] {
		if !word && !t.anywhere || !hasPrefix(rest, t.prefix) {
			continue
		}
		start, body := 0, len(t.prefix)
		if t.label {
			body += afterLabel.run(rest[body:])
			start = body
		}
		// A short look comes first, so that text which only resembles a token stays cheap.
		sample := head(rest[body:], 2*t.least)
		sample = sample[:t.body.run(sample)]
		switch {
		case len(sample) < t.least, t.exact && (len(sample) > t.least || !endsWord(rest, body+t.least)):
		case t.label && (body == len(t.prefix) || isPlaceholder(sample)):
		default:
			end := body + t.body.run(rest[body:])
			if rest[end-1] == '.' { // that of a sentence
				end--
			}
			return span{start: i + start, end: i + end, category: cmp.Or(t.category, APIKey)}, true
		}
	}
	return span{}, false
}

// labelledBy returns the category of a value that its member's name announces
// as a token, or "".
func labelledBy(name, value []byte) string {
	if len(name) == 0 {
		return ""
	}
	for _, t := range tokensByInitial[name[0]] {
		if t.label && string(name) == t.prefix && len(value) >= t.least && t.body.run(value) == len(value) && !isPlaceholder(value) {
			return APIKey
		}
	}
	return ""
}

// isPlaceholder tells the likes of YOUR_ACCESS_TOKEN_HERE from random text.
func isPlaceholder(body []byte) bool {
	return !bytes.ContainsAny(body, digits) && (bytes.Equal(body, bytes.ToUpper(body)) || bytes.Equal(body, bytes.ToLower(body)))
}

// IsWebToken reports whether all of text is one JSON Web Token.
func IsWebToken(text []byte) bool {
	dot := bytes.IndexByte(text, '.')
	if dot < 0 {
		return false
	}
	sp, ok := webTokenAround(text, dot)
	return ok && sp.start == 0 && sp.end == len(text)
}

// webTokenAround returns the JSON Web Token whose first dot is plain[dot]. Its
// header and its claims both start with `{"` in base64.
func webTokenAround(plain []byte, dot int) (span, bool) {
	const opening = "eyJ"
	if !hasPrefix(plain[dot+1:], opening) {
		return span{}, false
	}
	word := dot - urlSafe.runBack(plain[:dot])
	header := bytes.Index(plain[word:dot], []byte(opening))
	end := dot + 1 + urlSafe.run(plain[dot+1:])
	if header < 0 || !hasPrefix(plain[end:], ".") {
		return span{}, false
	}
	return span{start: word + header, end: end + 1 + urlSafe.run(plain[end+1:]), category: APIKey}, true
}
