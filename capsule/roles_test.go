package capsule_test

import (
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

func TestMisspeltRolesAreNeverWritten(t *testing.T) {
	sealed := mustSeal(capsule.Contents{}, capsule.SealOptions{})
	for role, why := range map[string]string{"Originator": "would pass for", "approver\u00a0": "space", "a=b": "ROLE=KEY", "a/b": "ROLE=KEY"} {
		signer := seal.Signer{Role: role, Key: notary}
		_, _, err := trySeal(capsule.Contents{}, capsule.SealOptions{Cosigners: []seal.Signer{signer}})
		wantError(t, err, why)
		_, _, err = trySeal(capsule.Contents{}, capsule.SealOptions{Awaited: []manifest.Signer{{Role: role, Key: awaitedNotary[0].Key}}})
		wantError(t, err, why)
		_, err = tryAmend(sealed, signAs(signer))
		wantError(t, err, why)
	}
}
