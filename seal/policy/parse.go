package policy

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// documentVersion is the only version of upstream's signer document.
const documentVersion = "0.7-draft"

// Parse reads a policy file, of which docs/custody.md gives the members, into
// Keys and Required. Upstream's signer document is such a file. An unknown
// member is an error, since a misspelt "revoked_at" would let a stolen key pass.
// Where a default may ask less than the author meant, it adds to Warnings.
func Parse(data []byte) (Policy, error) {
	data, err := text.Clean(data)
	if err != nil {
		return Policy{}, err
	}
	doc, err := ijson.ParseObject(nil, data)
	if err != nil {
		return Policy{}, err
	}
	var p Policy
	err = readMembers(doc, "", map[string]memberReader{
		"keys":     readArray(&p.Keys, p.readKey),
		"required": readArray(&p.Required, p.readRequirement),
		"version":  readChoice(new(string), documentVersion),
		// These describe a signer document, and bear on no decision.
		"issuer": ignore, "updated_at": ignore, "previous": ignore, "sigstore": ignore,
	}, "keys")
	if err != nil {
		return Policy{}, err
	}
	if p.Required == nil {
		p.Required = []Requirement{{Role: seal.Originator, Quorum: 1}}
		p.warnOfUnrequiredRoles()
	}
	return p, nil
}

// warnOfUnrequiredRoles is for a file without "required", whose author may think
// that listing an approver's key makes that signature necessary.
func (p *Policy) warnOfUnrequiredRoles() {
	var roles []string
	for _, k := range p.Keys {
		for _, role := range k.Roles {
			if role != seal.Originator {
				roles = append(roles, text.Quote(role))
			}
		}
	}
	slices.Sort(roles)
	roles = slices.Compact(roles)
	const mostNamed = 10
	if len(roles) > mostNamed {
		roles = append(roles[:mostNamed], "another role")
	}
	if len(roles) > 0 {
		p.Warnings = append(p.Warnings, fmt.Sprintf(`the policy has no "required", so it requires 1 originator and no signature as %s`, strings.Join(roles, " or ")))
	}
}

func (p *Policy) readKey(v ijson.Value, at string) (k Key, err error) {
	err = readMembers(v, at, map[string]memberReader{
		"public_key": readPublicKey(&k.Key),
		"algo":       readChoice(new(string), "ed25519"),
		"label":      readText(&k.Label),
		"roles":      readArray(&k.Roles, readRole),
		"status":     readChoice(&k.Status, Active, Retired, Revoked),
		"not_before": readTime(&k.NotBefore),
		"not_after":  readTime(&k.NotAfter),
		"revoked_at": readTime(&k.RevokedAt),
	}, "public_key", "roles")
	switch earlier := slices.IndexFunc(p.Keys, func(other Key) bool { return other.Key == k.Key }); {
	case err != nil:
	case earlier >= 0:
		err = fmt.Errorf("%s has the same key as keys[%d]; list a key once, with all its roles", at, earlier)
	case !k.NotAfter.IsZero() && k.NotAfter.Before(k.NotBefore):
		err = fmt.Errorf("%s.not_after is before its not_before", at)
	case len(p.Keys) == MaxKeys:
		err = fmt.Errorf("the policy has more than the limit of %d keys", MaxKeys)
	}
	return k, err
}

// MaxKeys is the limit on the keys in a policy file.
const MaxKeys = 10_000

func (p *Policy) readRequirement(v ijson.Value, at string) (Requirement, error) {
	r := Requirement{Quorum: 1}
	err := readMembers(v, at, map[string]memberReader{
		"role": func(v ijson.Value, at string) (err error) {
			r.Role, err = readRole(v, at)
			return err
		},
		"quorum": func(v ijson.Value, at string) (err error) {
			r.Quorum, err = strconv.Atoi(string(v))
			if err != nil || r.Quorum < 1 || r.Quorum > seal.MaxSigners {
				return fmt.Errorf("%s must be a whole number from 1 to %d", at, seal.MaxSigners)
			}
			return nil
		},
		"org_role": func(_ ijson.Value, at string) error {
			return fmt.Errorf("%s needs identity attestations, which are not checked; list those people's keys instead", at)
		},
	}, "role")
	if err != nil {
		return r, err
	}
	role := text.Quote(r.Role)
	if v.Get("quorum").IsNull() {
		p.Warnings = append(p.Warnings, fmt.Sprintf("the policy's %s.quorum is null, so it requires 1 key as %s", at, role))
	}
	if slices.ContainsFunc(p.Required, func(earlier Requirement) bool { return earlier.Role == r.Role }) {
		p.Warnings = append(p.Warnings, fmt.Sprintf("the policy's %s repeats the role %s; the quorums do not add up, so it requires only the largest", at, role))
	}
	return r, nil
}

func readRole(v ijson.Value, at string) (string, error) {
	if v.Text() == "" {
		return "", fmt.Errorf(`%s must be the name of a role, such as "approver"`, at)
	}
	return v.Text(), nil
}

// A memberReader checks and stores the member at a path such as keys[0].roles.
type memberReader func(v ijson.Value, at string) error

// readMembers gives each member of an object to its reader. A null member counts as absent.
func readMembers(object ijson.Value, at string, readers map[string]memberReader, needed ...string) error {
	whole := cmp.Or(at, "the policy")
	if !object.IsObject() {
		return fmt.Errorf("%s must be an object", whole)
	}
	for key, value := range object.Members() {
		name := key.Text()
		read := readers[name]
		if read == nil {
			return fmt.Errorf("%s has the unknown member %s", whole, text.Quote(name))
		}
		if value.IsNull() {
			continue
		}
		if err := read(value, strings.TrimPrefix(at+"."+name, ".")); err != nil {
			return err
		}
	}
	for _, name := range needed {
		if v := object.Get(name); v == nil || v.IsNull() {
			return fmt.Errorf("%s lacks the member %q", whole, name)
		}
	}
	return nil
}

func readArray[T any](into *[]T, read func(ijson.Value, string) (T, error)) memberReader {
	return func(v ijson.Value, at string) error {
		for element := range v.Elements() {
			next, err := read(element, fmt.Sprintf("%s[%d]", at, len(*into)))
			if err != nil {
				return err
			}
			*into = append(*into, next)
		}
		if len(*into) == 0 {
			return fmt.Errorf("%s must be an array that is not empty", at)
		}
		return nil
	}
}

func ignore(ijson.Value, string) error { return nil }

func readText(into *string) memberReader {
	return func(v ijson.Value, at string) error {
		*into = v.Text()
		if !v.IsString() {
			return fmt.Errorf("%s must be a string", at)
		}
		return nil
	}
}

func readChoice[T ~string](into *T, choices ...T) memberReader {
	return func(v ijson.Value, at string) error {
		*into = T(v.Text())
		if !slices.Contains(choices, *into) {
			return fmt.Errorf("%s must be one of %q", at, choices)
		}
		return nil
	}
}

func readTime(into *time.Time) memberReader {
	return func(v ijson.Value, at string) (err error) {
		*into, err = text.ParseTime(cmp.Or(v.Text(), string(v)))
		if err != nil {
			return fmt.Errorf("%s: %w", at, err)
		}
		return nil
	}
}

// readPublicKey takes a key as text, or as the object that "capsule key --json" prints.
func readPublicKey(into *seal.PublicKey) memberReader {
	return func(v ijson.Value, at string) error {
		spelt := v.Bytes()
		if v.IsObject() {
			spelt = v
		}
		keys, err := keyfile.Parse(spelt)
		var limits keyfile.Limits
		if err == nil && len(keys) == 1 {
			keys[0], limits = keys[0].CutLimits()
			*into, err = keys[0].Signer()
		}
		if err == nil && !edsig.Usable(into[:]) {
			err = errors.New("found no one key that could sign")
		}
		if err != nil {
			return fmt.Errorf(`%s must be one Ed25519 public key, as "ssh-ed25519 AAAA..." or in hex: %s`, at, strings.TrimPrefix(err.Error(), "line 1: "))
		}
		if limits != (keyfile.Limits{}) {
			return fmt.Errorf("%s %s; give the key alone, and its limits as status, not_before and not_after", at, describeLimits(limits))
		}
		return nil
	}
}

func describeLimits(limits keyfile.Limits) string {
	switch {
	case limits.Revoked:
		return "is marked @revoked"
	case limits.Unfit != "":
		return limits.Unfit
	}
	return "has expiry-time, valid-after or valid-before"
}
