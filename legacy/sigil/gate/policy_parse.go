package gate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/gate/internal/rpc"
)

// ParsePolicy reads a policy file, in UTF-8 or UTF-16:
//
//	{"identity": "did:sigil:lab_agent", "trust_level": "Low",
//	 "rules": [{"method": "tools/call", "tool": "read_*", "trust": "Low", "verdict": "allowed"}],
//	 "default": "blocked",
//	 "patterns": [{"category": "Case Number", "pattern": "CASE-[0-9]{6}"}]}
//
// Only identity is needed. "bindings", a list of the specification's identity
// bindings, may take the place of trust_level. Any other member is an error.
func ParsePolicy(data []byte) (*Policy, error) {
	doc, err := form.Parse(data)
	if err != nil {
		return nil, err
	}
	doc.Only("identity", "trust_level", "bindings", "rules", "default", "patterns")
	p := &Policy{identity: doc.Get("identity").Text(), trust: form.Optional(doc.Get("trust_level"), readTrust), fallback: sigil.Blocked}
	if err := sigil.CheckDID(p.identity); err != nil {
		doc.Get("identity").Failf("%v", err)
	}
	if fallback := doc.Get("default"); fallback.Present() {
		p.fallback = readVerdict(fallback)
	}
	if doc.Get("bindings").Present() && doc.Get("trust_level").Present() {
		doc.Get("bindings").Failf("takes the place of trust_level; give one of them")
	}
	each := func(list string, read func(form.Node)) {
		if doc.Get(list).Present() {
			for element := range doc.Get(list).Elements() {
				read(element)
			}
		}
	}
	each("bindings", p.readBinding)
	each("rules", p.readRule)
	each("patterns", p.readPattern)
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return p, nil
}

// readChoice returns the index of n among choices, whatever its case.
func readChoice(n form.Node, choices []string) int {
	given := n.Text()
	i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, given) })
	last := len(choices) - 1
	n.Require(i >= 0, fmt.Sprintf("%s or %s, not %s", strings.Join(choices[:last], ", "), choices[last], text.Quote(given)))
	return max(i, 0)
}

func readTrust(n form.Node) trustLevel { return trustLevel(readChoice(n, trustLevels)) }

func readVerdict(n form.Node) sigil.Verdict {
	verdicts := []string{string(sigil.Blocked), string(sigil.Allowed), string(sigil.Scanned)}
	return sigil.Verdict(verdicts[readChoice(n, verdicts)])
}

// readGlob refuses one that could never match, since a rule that was meant to
// block would then do nothing.
func readGlob(n form.Node) glob {
	pattern := n.Name()
	n.Require(doublestar.ValidatePattern(pattern), "a glob whose brackets and braces are closed")
	n.Require(rpc.IsName(pattern), "visible text without spaces around it")
	return glob(pattern)
}

func (p *Policy) readRule(n form.Node) {
	n.Only("method", "tool", "trust", "verdict", "reason")
	r := rule{
		method: form.Optional(n.Get("method"), readGlob), tool: form.Optional(n.Get("tool"), readGlob),
		trust: form.Optional(n.Get("trust"), readTrust), verdict: readVerdict(n.Get("verdict")),
		reason: strings.TrimSpace(form.Optional(n.Get("reason"), form.Node.Text)),
	}
	if n.Err() == nil && r.tool != "" && !r.method.matches(rpc.CallTool, false) {
		n.Get("method").Failf("must match %q, since the rule names a tool", rpc.CallTool)
	}
	p.rules = append(p.rules, r)
}

// readBinding reads the schema of section 5.2. The highest level counts (section 5.3).
func (p *Policy) readBinding(n form.Node) {
	n.Only("did", "provider", "provider_id", "trust_level", "bound_at", "public_key")
	if did := n.Get("did"); did.Present() {
		did.Is(p.identity)
	}
	n.Get("provider").Name()
	form.Optional(n.Get("provider_id"), form.Node.Name)
	form.Optional(n.Get("bound_at"), form.Node.Time)
	if key := n.Get("public_key"); key.Given() {
		key.Object().Get("kty").Is("OKP")
		key.Get("crv").Is("Ed25519")
		p.keys = append(p.keys, key.Get("x").Key(form.Node.Base64URL))
	}
	p.trust = max(p.trust, readTrust(n.Get("trust_level")))
}

func (p *Policy) readPattern(n form.Node) {
	n.Only("category", "pattern")
	if err := p.scanner.Add(n.Get("category").Name(), n.Get("pattern").Name()); err != nil {
		n.Failf("cannot be used: %v", err)
	}
}
