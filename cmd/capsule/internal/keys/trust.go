package keys

import (
	"crypto/x509"
	"errors"
	"maps"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/report"
	"example.com/capsule/seal"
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

// KeyNames returns, for each signer's public key that has been read from a file, that file's name.
func (l *Loader) KeyNames() map[seal.PublicKey]string { return maps.Clone(l.keyNames) }

func (l *Loader) readPolicy(f TrustFlags) (p policy.Policy, err error) {
	if f.At != "" && f.Policy == "" {
		return p, errors.New("--at needs --policy, since only its keys have times")
	}
	if p, err = files.Parse(l.inputs, "policy", f.Policy, policy.Parse); err != nil {
		return p, err
	}
	if p.TimeRoots, err = l.TimeRoots(f.TimeRoots); err != nil {
		return p, err
	}
	if p.At, err = cli.ParseTime("at", f.At); err != nil {
		return p, err
	}
	for _, arg := range f.Signers {
		role, arg := CutName(arg)
		key, err := l.SignerKey("signer", arg, "repeat --signer if all must have signed, or use --allowlist if one is enough")
		if err != nil {
			return p, err
		}
		p.Signers = append(p.Signers, policy.Signer{Role: role, Key: key})
	}
	for _, arg := range f.Allowlist {
		keys, err := l.SignerKeys("allowlist", arg)
		if err != nil {
			return p, err
		}
		p.Allowlist = append(p.Allowlist, keys...)
	}
	return p, nil
}
