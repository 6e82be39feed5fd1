package keys

import (
	"crypto/x509"
	"errors"
	"maps"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/seal/policy"
	"example.com/capsule/seal/timestamp"
)

// TrustFlags say who must have signed a capsule.
type TrustFlags struct {
	Signers, Allowlist    []string
	Policy, At, TimeRoots string
}

// Flags returns --signer, --allowlist, --policy, --at and --tsa-cert.
func (f *TrustFlags) Flags() []cli.Flag {
	return []cli.Flag{
		{Name: "signer", Value: "[ROLE=]KEY", List: &f.Signers, Usage: "require that KEY has signed, in ROLE if one is given"},
		{Name: "allowlist", Value: "KEY", List: &f.Allowlist, Usage: "require that one of the keys listed this way has signed"},
		{Name: "policy", Value: "FILE", String: &f.Policy, Usage: "require the roles and quorums in this policy or signer document"},
		{Name: "at", Value: "TIME", String: &f.At, Usage: "judge the keys of signatures without a time stamp at TIME, not now"},
		TimeRootsFlag(&f.TimeRoots),
	}
}

// TimeRootsFlag returns the --tsa-cert flag.
func TimeRootsFlag(field *string) cli.Flag {
	return cli.Flag{Name: "tsa-cert", Value: "FILE", String: field, Usage: "check the time stamps against the root certificates in FILE"}
}

// TimeRoots reads the file that --tsa-cert names. Without one it returns nil.
func (l *Loader) TimeRoots(path string) (*x509.CertPool, error) {
	return files.Parse(l.inputs, "tsa-cert", path, timestamp.ParseRoots)
}

// Trust returns what the trust flags ask for. Its Policy is nil if none was given.
func (l *Loader) Trust(f TrustFlags) (report.Trust, error) {
	p, err := l.readPolicy(f)
	if err != nil || !p.NamesKeys() && p.TimeRoots == nil {
		return report.Trust{}, err
	}
	return report.Trust{Policy: &p, KeyNames: l.KeyNames()}, nil
}

// KeyNames returns how the user gave each signer's public key that has been read so far.
func (l *Loader) KeyNames() report.KeyNames { return maps.Clone(l.keyNames) }

// NameKeysIn rewords an error, so that it names each key as the user gave it.
func (l *Loader) NameKeysIn(err error) error { return l.ownKeyNames.InError(l.keyNames.InError(err)) }

func (l *Loader) readPolicy(f TrustFlags) (policy.Policy, error) {
	p, err := files.Parse(l.inputs, "policy", f.Policy, policy.Parse)
	if err != nil {
		return p, err
	}
	for _, warning := range p.Warnings {
		l.console.Warn("warning: %s", warning)
	}
	p.TimeRoots, err = l.TimeRoots(f.TimeRoots)
	if err != nil {
		return p, err
	}
	if err := l.addNamedKeys(&p, f); err != nil {
		return p, err
	}
	if f.At != "" && f.Policy == "" && len(p.Limited) == 0 {
		return p, errors.New("--at needs --policy, or a key list with valid-before or valid-after, since only their keys have times")
	}
	p.At, err = cli.ParseTime("at", f.At)
	return p, err
}

// addNamedKeys adds the keys of --signer and --allowlist to p.
func (l *Loader) addNamedKeys(p *policy.Policy, f TrustFlags) error {
	for _, arg := range f.Signers {
		role, arg := CutName(arg)
		keys, err := l.limitedKeys("signer", arg)
		if err != nil {
			return err
		}
		if len(keys) > 1 {
			return errSeveralKeys("signer", len(keys), "repeat --signer if all must have signed, or use --allowlist if one is enough")
		}
		key := keys[0]
		key.Role, key.Required = role, true
		if key.Limits == (keyfile.Limits{}) {
			p.Signers = append(p.Signers, key.Signer)
		} else {
			p.Limited = append(p.Limited, key)
		}
	}
	for _, arg := range f.Allowlist {
		keys, err := l.limitedKeys("allowlist", arg)
		if err != nil {
			return err
		}
		for _, key := range keys {
			if key.Limits == (keyfile.Limits{}) {
				p.Allowlist = append(p.Allowlist, key.Key)
			} else {
				p.Limited = append(p.Limited, key)
			}
		}
	}
	return nil
}

// limitedKeys is SignerKeys for a policy, which judges each line's limits at the time of a signature.
func (l *Loader) limitedKeys(flag, arg string) ([]policy.LimitedKey, error) {
	given, err := l.readPublicKeys(flag, arg)
	if err != nil {
		return nil, err
	}
	return convertKeys(l.console, given, func(key keyfile.Key) (policy.LimitedKey, error) {
		key, limits := key.CutLimits()
		public, err := l.signerOf(given, key)
		return policy.LimitedKey{Signer: policy.Signer{Key: public}, Limits: limits}, err
	})
}
