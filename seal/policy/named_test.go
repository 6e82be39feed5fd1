package policy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/seal"
	"example.com/capsule/seal/policy"
)

func originator(n byte) seal.Signature {
	return seal.Signature{Role: "originator", Key: keyOf(n), Valid: true}
}

func TestLimitedKeys(t *testing.T) {
	expired := keyfile.Limits{NotAfter: stamped.Add(time.Second)}
	for name, c := range map[string]struct {
		limits keyfile.Limits
		stamp  *seal.Stamp
		at     time.Time
		want   string
	}{
		"expired":                  {limits: expired, want: "valid only until"},
		"expired, stamped in time": {limits: expired, stamp: sound},
		"expired, judged earlier":  {limits: expired, at: stamped},
		"not yet valid":            {limits: keyfile.Limits{NotBefore: expired.NotAfter}, stamp: sound, want: "valid only from"},
		"revoked":                  {limits: keyfile.Limits{Revoked: true}, stamp: sound, want: "@revoked"},
		"for another use":          {limits: keyfile.Limits{Unfit: "is only for git"}, want: "is only for git"},
	} {
		for _, required := range []bool{false, true} {
			key := policy.LimitedKey{Signer: policy.Signer{Key: keyOf(1)}, Limits: c.limits, Required: required}
			signature := originator(1)
			signature.Stamp = c.stamp
			p := policy.Policy{Limited: []policy.LimitedKey{key}, At: c.at}
			if c.stamp != nil {
				p.TimeRoots = roots
			}
			wantUnmet(t, name, p.Check([]seal.Signature{signature}), c.want)
		}
	}

	signatures := []seal.Signature{originator(1)}
	p := policy.Policy{Allowlist: []seal.PublicKey{keyOf(1)}, Limited: []policy.LimitedKey{{Signer: policy.Signer{Key: keyOf(1)}, Limits: expired}}}
	wantUnmet(t, "a second line without limits", p.Check(signatures), "")
	p.Limited[0].Limits.Revoked = true
	wantUnmet(t, "revoked by another line", p.Check(signatures), "@revoked")
	p.Allowlist, p.Keys = nil, []policy.Key{{Key: keyOf(1), Roles: []string{"originator"}}}
	wantUnmet(t, "revoked by a list, beside a policy file", p.Check(signatures), "needs 1 key and has 0")
}

func TestWarningsSayWhatIsRequired(t *testing.T) {
	for rest, want := range map[string]string{
		`, "required": [{"role": "approver"}]`: "",
		``:                                     `requires 1 originator and no signature as "approver"`,
		`, "required": null`:                   `requires 1 originator and no signature as "approver"`,
		`, "required": [{"role": "approver", "quorum": null}]`:       `required[0].quorum is null, so it requires 1 key as "approver"`,
		`, "required": [{"role": "approver"}, {"role": "approver"}]`: "the quorums do not add up",
	} {
		p := testenv.Must(policy.Parse(fmt.Appendf(nil, `{"keys": [{"public_key": "%s", "roles": ["originator", "approver"]}]%s}`, keyOf(1), rest)))
		if got := strings.Join(p.Warnings, "\n"); (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%s: got %q, want %q", rest, got, want)
		}
	}
}

func TestPolicyRefusesLimitsInsideAKey(t *testing.T) {
	for before, want := range map[string]string{`expiry-time="29990101"`: "expiry-time", "@revoked": "@revoked", `a namespaces="git"`: "namespaces"} {
		_, err := policy.Parse(fmt.Appendf(nil, `{"keys": [{"public_key": %q, "roles": ["originator"]}]}`, before+" "+keyfile.SSH(keyOf(1))))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", before, err)
		}
	}
}

func TestCheckBeforeSigning(t *testing.T) {
	p := policy.Policy{
		Required: []policy.Requirement{{Role: "originator"}, {Role: "approver", Quorum: 2}},
		Keys: []policy.Key{
			{Key: keyOf(1), Roles: []string{"originator"}},
			{Key: keyOf(2), Roles: []string{"approver"}},
			{Key: keyOf(3), Roles: []string{"approver"}},
			{Key: keyOf(4), Roles: []string{"approver"}, Status: policy.Revoked},
		},
	}
	for name, c := range map[string]struct {
		originator byte
		next       policy.Signer
		want       string
	}{
		"an approver that it needs":     {1, policy.Signer{Role: "approver", Key: keyOf(2)}, ""},
		"a stranger's capsule":          {9, policy.Signer{Role: "approver", Key: keyOf(2)}, `role "originator" needs 1 key`},
		"an approver who is not listed": {1, policy.Signer{Role: "approver", Key: keyOf(9)}, "the new signature would not count"},
		"a revoked approver":            {1, policy.Signer{Role: "approver", Key: keyOf(4)}, "is revoked"},
		"a notary, before approval":     {1, policy.Signer{Role: "notary", Key: keyOf(9)}, `role "approver" needs 2 keys`},
	} {
		wantUnmet(t, name, testenv.Must(p.CheckBeforeSigning([]seal.Signature{originator(c.originator)}, c.next)), c.want)
	}
	_, err := p.CheckBeforeSigning([]seal.Signature{originator(1)}, policy.Signer{Role: "Approver", Key: keyOf(2)})
	if err == nil || !strings.Contains(err.Error(), "differs only in case") {
		t.Errorf("got %v", err)
	}
}
