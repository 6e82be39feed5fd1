package main

import (
	"fmt"
	"strings"
	"sync"

	"example.com/capsule/capsule"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

// readOptions turns the flags that all reading commands share into options.
func (s *session) readOptions() (opts capsule.Options, err error) {
	opts.Level = capsule.Level(strings.ToUpper(s.flags.String(levelOption.name)))
	opts.FindIdentities = sync.OnceValues(s.defaultIdentities)
	if opts.Level != capsule.L2 {
		opts.Identities, err = s.loadIdentities(s.flags.StringSlice(identityOption.name)...)
	}
	return opts, err
}

// readPolicy returns what the trust flags ask for, or nil if there are none.
func (s *session) readPolicy() (*policy.Policy, error) {
	signerKeys := func(flag, arg string) ([]seal.PublicKey, error) {
		keys, err := s.readPublicKeys(flag, arg)
		if err != nil {
			return nil, err
		}
		return convertKeys(keys, keyfile.Key.Signer)
	}
	var p policy.Policy
	for _, arg := range s.flags.StringSlice(signerOption.name) {
		role, arg := cutName(arg)
		keys, err := signerKeys(signerOption.name, arg)
		if err != nil {
			return nil, err
		} else if len(keys) > 1 {
			return nil, withHint(fmt.Errorf("--signer: found %d keys; needed one", len(keys)), "repeat --signer if all must have signed, or use --allowlist if one is enough")
		}
		p.Signers = append(p.Signers, policy.Signer{Role: role, Key: keys[0]})
	}
	for _, arg := range s.flags.StringSlice(allowlistOption.name) {
		keys, err := signerKeys(allowlistOption.name, arg)
		if err != nil {
			return nil, err
		}
		p.Allowlist = append(p.Allowlist, keys...)
	}
	if p.Signers == nil && p.Allowlist == nil {
		return nil, nil
	}
	return &p, nil
}

// open verifies a capsule in full, for a command that shows what it holds.
func (s *session) open(path string) (*capsule.Reader, error) {
	opts, err := s.readOptions()
	if err != nil {
		return nil, err
	}
	f, size, err := openCapsule(path)
	if err != nil {
		return nil, err
	}
	s.opened = append(s.opened, f)
	var done func()
	opts.Progress, done = s.track()
	defer done()
	return capsule.Open(s.flags.Context, f, size, opts)
}
