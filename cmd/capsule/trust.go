package main

import (
	"errors"
	"fmt"

	"example.com/capsule/chain"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
	"example.com/capsule/seal/timestamp"
)

var (
	signerOption    = option{name: "signer", value: "[ROLE=]KEY", repeats: true, usage: "require that KEY has signed, in ROLE if one is given"}
	allowlistOption = option{name: "allowlist", value: "KEY", repeats: true, usage: "require that one of the keys listed this way has signed"}
	rootsOption     = option{name: "tsa-cert", value: "FILE", usage: "check the time stamps against the root certificates in FILE"}
	trustOptions    = []option{
		signerOption, allowlistOption,
		{name: "policy", value: "FILE", usage: "require the roles and quorums in this policy or signer document"},
		{name: "at", value: "TIME", usage: "judge the keys of signatures without a time stamp at TIME, not now"},
		rootsOption,
	}
)

// readPolicy returns what the trust flags ask for, or nil if there are none.
func (s *session) readPolicy() (*policy.Policy, error) {
	if s.flags.IsSet("at") && !s.flags.IsSet("policy") {
		return nil, errors.New("--at needs --policy, since only its keys have times")
	}
	return s.readTrustFlags()
}

// readTrustFlags is readPolicy for a command that has other uses for --at.
func (s *session) readTrustFlags() (*policy.Policy, error) {
	p, err := parseInput(s, "policy", policy.Parse)
	if err != nil {
		return nil, err
	}
	if p.TimeRoots, err = parseInput(s, "tsa-cert", timestamp.ParseRoots); err != nil {
		return nil, err
	}
	if s.flags.IsSet("policy") {
		if p.At, err = s.moment("at"); err != nil {
			return nil, err
		}
	}
	for _, arg := range s.flags.StringSlice(signerOption.name) {
		role, arg := cutName(arg)
		key, err := s.readSignerKey(signerOption.name, arg, "repeat --signer if all must have signed, or use --allowlist if one is enough")
		if err != nil {
			return nil, err
		}
		p.Signers = append(p.Signers, policy.Signer{Role: role, Key: key})
	}
	for _, arg := range s.flags.StringSlice(allowlistOption.name) {
		keys, err := s.readSignerKeys(allowlistOption.name, arg)
		if err != nil {
			return nil, err
		}
		p.Allowlist = append(p.Allowlist, keys...)
	}
	if !p.NamesKeys() && p.TimeRoots == nil {
		return nil, nil
	}
	return &p, nil
}

func (s *session) readSignerKeys(flag, arg string) ([]seal.PublicKey, error) {
	keys, err := s.readPublicKeys(flag, arg)
	if err != nil {
		return nil, err
	}
	return convertKeys(keys, keyfile.Key.Signer)
}

func (s *session) readSignerKey(flag, arg, ifSeveral string) (seal.PublicKey, error) {
	keys, err := s.readSignerKeys(flag, arg)
	if err != nil {
		return seal.PublicKey{}, err
	} else if len(keys) > 1 {
		return seal.PublicKey{}, withHint(fmt.Errorf("--%s: found %d keys; needed one", flag, len(keys)), "%s", ifSeveral)
	}
	return keys[0], nil
}

// quorumLines says how each requirement of a policy file fared.
func quorumLines(o outcome) (lines []string) {
	if o.trust == nil {
		return nil
	}
	for _, q := range o.trust.Quorums {
		line := fmt.Sprintf("met: %s, by %d of %s needed", showRole(q.Role), len(q.Keys), text.Count(q.Quorum, "key"))
		if !q.Met() {
			line = "NOT " + line
		}
		separator := ": "
		for _, key := range q.Keys {
			name := key.String()
			if label := o.policy.Label(key); label != "" {
				name = text.Quote(label)
			}
			line, separator = line+separator+name, ", "
		}
		lines = append(lines, line)
	}
	if at := o.policy.At; !at.IsZero() {
		lines = append(lines, "keys without a verified time stamp are judged as of "+chain.Timestamp(at)+", chosen with --at and not proven")
	}
	return lines
}
