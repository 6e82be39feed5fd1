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
	err = readMembers(doc, "", map[string]reader{
		"keys":     each(&p.Keys, p.readKey),
		"required": each(&p.Required, readRequirement),
		"version":  oneOf(new(string), documentVersion),
		// These describe a signer document, and bear on no decision.
		"issuer": ignore, "updated_at": ignore, "previous": ignore, "sigstore": ignore,
	}, "keys")
	if err != nil {
		return Policy{}, err
	}
	if p.Required == nil {
		p.Required = []Requirement{{Role: seal.Originator, Quorum: 1}}
	}
	return p, nil
}

func (p *Policy) readKey(v ijson.Value, at string) (k Key, err error) {
	err = readMembers(v, at, map[string]reader{
		"public_key": publicKey(&k.Key),
		"algo":       oneOf(new(string), "ed25519"),
		"label":      anyText(&k.Label),
		"roles":      each(&k.Roles, readRole),
		"status":     oneOf(&k.Status, Active, Retired, Revoked),
		"not_before": moment(&k.NotBefore),
		"not_after":  moment(&k.NotAfter),
		"revoked_at": moment(&k.RevokedAt),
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

func readRequirement(v ijson.Value, at string) (Requirement, error) {
	r := Requirement{Quorum: 1}
	err := readMembers(v, at, map[string]reader{
		"role": func(v ijson.Value, at string) (err error) {
			r.Role, err = readRole(v, at)
			return err
		},
		"quorum": func(v ijson.Value, at string) (err error) {
			if r.Quorum, err = strconv.Atoi(string(v)); err != nil || r.Quorum < 1 || r.Quorum > seal.MaxSigners {
				return fmt.Errorf("%s must be a whole number from 1 to %d", at, seal.MaxSigners)
			}
			return nil
		},
		"org_role": func(_ ijson.Value, at string) error {
			return fmt.Errorf("%s needs identity attestations, which are not checked; list those people's keys instead", at)
		},
	}, "role")
	return r, err
}

func readRole(v ijson.Value, at string) (string, error) {
	if v.Text() == "" {
		return "", fmt.Errorf(`%s must be the name of a role, such as "approver"`, at)
	}
	return v.Text(), nil
}

// A reader takes in the member at a path such as keys[0].roles.
type reader func(v ijson.Value, at string) error

// readMembers gives each member of an object to its reader. Null is as good as absent.
func readMembers(object ijson.Value, at string, readers map[string]reader, needed ...string) error {
	whole := cmp.Or(at, "the policy")
	if !object.IsObject() {
		return fmt.Errorf("%s must be an object", whole)
	}
	for key, value := range object.Members() {
		name := key.Text()
		if read := readers[name]; read == nil {
			return fmt.Errorf("%s has the unknown member %s", whole, text.Quote(name))
		} else if value.IsNull() {
			continue
		} else if err := read(value, strings.TrimPrefix(at+"."+name, ".")); err != nil {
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

func each[T any](into *[]T, read func(ijson.Value, string) (T, error)) reader {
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

func anyText(into *string) reader {
	return func(v ijson.Value, at string) error {
		if *into = v.Text(); !v.IsString() {
			return fmt.Errorf("%s must be a string", at)
		}
		return nil
	}
}

func oneOf[T ~string](into *T, choices ...T) reader {
	return func(v ijson.Value, at string) error {
		if *into = T(v.Text()); !slices.Contains(choices, *into) {
			return fmt.Errorf("%s must be one of %q", at, choices)
		}
		return nil
	}
}

func moment(into *time.Time) reader {
	return func(v ijson.Value, at string) (err error) {
		if *into, err = text.ParseTime(cmp.Or(v.Text(), string(v))); err != nil {
			return fmt.Errorf("%s: %w", at, err)
		}
		return nil
	}
}

func publicKey(into *seal.PublicKey) reader {
	return func(v ijson.Value, at string) error {
		keys, err := keyfile.Parse(v.Bytes())
		if err == nil && len(keys) == 1 {
			*into, err = keys[0].Signer()
		}
		if err == nil && !edsig.Usable(into[:]) {
			err = errors.New("found no one key that could sign")
		}
		if err != nil {
			return fmt.Errorf(`%s must be one Ed25519 public key, as "ssh-ed25519 AAAA..." or in hex: %s`, at, strings.TrimPrefix(err.Error(), "line 1: "))
		}
		return nil
	}
}
