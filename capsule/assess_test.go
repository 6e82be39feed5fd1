package capsule_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"slices"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

func TestAssess(t *testing.T) {
	sealed := mustSeal(capsule.Contents{Program: []byte("work")}, capsule.SealOptions{Version: "0.7"})
	parent := verify(t, sealed, capsule.Options{})
	successor := verify(t, testenv.Must(tryRewrap(open(sealed), capsule.SealOptions{})), capsule.Options{})
	damaged := verify(t, bytes.Replace(sealed, []byte("work"), []byte("play"), 1), capsule.Options{})
	byOriginator := &policy.Policy{Allowlist: []seal.PublicKey{seal.PublicKey(originator[32:])}}
	type qualifiers = []capsule.Qualifier
	for _, c := range []struct {
		name     string
		report   *capsule.Report
		trust    *policy.Policy
		earlier  []*capsule.Report
		accepted bool
		want     qualifiers
	}{
		{"no policy", parent, nil, nil, true, qualifiers{capsule.TrustNotEvaluated}},
		{"trusted", parent, byOriginator, nil, true, nil},
		{"damaged", damaged, nil, nil, false, nil},
		{"damaged, though by a trusted key", damaged, byOriginator, nil, false, nil},
		{"another signer", successor, byOriginator, nil, false, qualifiers{capsule.NoTrustedSigner, capsule.LineageUnverified}},
		{"with its parent", successor, nil, []*capsule.Report{parent}, true, qualifiers{capsule.TrustNotEvaluated}},
		{"with a damaged parent", successor, nil, []*capsule.Report{damaged}, false, qualifiers{capsule.TrustNotEvaluated, capsule.LineageInvalid}},
		{"not its parent", parent, byOriginator, []*capsule.Report{successor}, false, nil},
	} {
		a := capsule.Assess(c.report, c.trust, c.earlier...)
		if a.Accepted != c.accepted || !slices.Equal(a.Qualifiers, c.want) || (a.Trust == nil) != (c.trust == nil) || len(a.Findings) != len(c.report.Signatures()) {
			t.Errorf("%s: got %+v", c.name, a)
		}
	}
}

type junkAuthority struct{}

func (junkAuthority) Stamp(context.Context, []byte) ([]byte, error) { return []byte("no token"), nil }

func TestAssessFindsADamagedStampWithoutRoots(t *testing.T) {
	report := verify(t, mustSeal(capsule.Contents{}, capsule.SealOptions{Authority: junkAuthority{}}), capsule.Options{})
	if a := capsule.Assess(report, nil); a.Findings[0].StampErr == nil || !a.Accepted {
		t.Errorf("got %+v", a)
	}
}

type unreadable struct{}

func (unreadable) ReadAt([]byte, int64) (int, error) { return 0, fs.ErrClosed }

func TestStat(t *testing.T) {
	plain := mustSeal(capsule.Contents{}, capsule.SealOptions{})
	for name, c := range map[string]struct {
		data []byte
		want capsule.Info
	}{
		"plain":       {plain, capsule.Info{IsCapsule: true}},
		"encrypted":   {mustSeal(capsule.Contents{}, capsule.SealOptions{Recipients: recipients}), capsule.Info{IsCapsule: true, Encrypted: true}},
		"another ZIP": {bytes.ReplaceAll(plain, []byte("envelope.json"), []byte("envelopf.json")), capsule.Info{}},
		"cut short":   {plain[:len(plain)-1], capsule.Info{}},
		"empty":       {nil, capsule.Info{}},
	} {
		if got, err := capsule.Stat(t.Context(), bytes.NewReader(c.data), int64(len(c.data))); got != c.want || err != nil {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if _, err := capsule.Stat(t.Context(), unreadable{}, 1000); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a failed read gave %v", err)
	}
}
