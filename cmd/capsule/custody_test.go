package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
)

// policyWith trusts lab to collect, notary to approve and stranger to take
// over. lab is further JSON members of the first.
func policyWith(lab string) string {
	key := func(name string) string {
		_, forms := keyOf(name)
		return *forms.SSH
	}
	return fmt.Sprintf(`{"keys": [{"public_key": %q, "label": "Field team", "roles": ["originator"]%s},
		{"public_key": %q, "label": "Counsel", "roles": ["approver"]}, {"public_key": %q, "label": "Outside lab", "roles": ["originator"]}],
		"required": [{"role": "originator"}, {"role": "approver"}]}`, key("lab"), lab, key("notary"), key("stranger"))
}

var clockTime = regexp.MustCompile(`20\d\d-\d\d-\d\dT[\d:]{8}Z`)

func TestGoldenCustody(t *testing.T) {
	tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
	suite := newSuite(t, "testdata/custody")
	setUp, program := suite.Setup, suite.Commands["capsule"]
	suite.Setup = func(dir string) error {
		t.Setenv("TSA", tsa.URL)
		revoked := `, "status": "revoked", "revoked_at": %q`
		testenv.WriteFiles(dir, map[string]string{
			"roots.pem": string(testenv.Must(os.ReadFile(tsa.RootsFile))), "policy.json": policyWith(""),
			"stolen-later.json":   policyWith(fmt.Sprintf(revoked, time.Now().Add(time.Hour).Format(time.RFC3339))),
			"stolen-earlier.json": policyWith(fmt.Sprintf(revoked, "2026-03-02T00:00:00Z")),
		})
		return setUp(dir)
	}
	// The capsules claim to be of March 2026. The authority has the true time.
	suite.Commands["capsule"] = func(args []string, input string) ([]byte, error) {
		out, err := program(args, input)
		return clockTime.ReplaceAllFunc(out, func(at []byte) []byte {
			if strings.HasPrefix(string(at), "2026-03-0") {
				return at
			}
			return []byte("<true time>")
		}), err
	}
	suite.Run(t, *update)
}
