package capsule_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/testenv"
)

func postQuantumKeys() ([]crypt.Recipient, capsule.Options) {
	file, recipient, err := keyfile.NewPostQuantum("")
	keys := testenv.Must(keyfile.Parse(testenv.Must(file, err)))
	return []crypt.Recipient{recipient}, capsule.Options{Identities: testenv.Must(keys[0].Identities())}
}

func TestPostQuantumRecipient(t *testing.T) {
	to, asOwner := postQuantumKeys()
	contents := func() capsule.Contents { return collect(evidence.Bytes("a.log", prose(100))) }
	data, sealed, err := trySeal(contents(), capsule.SealOptions{Recipients: append(to, to...)})
	if err != nil || sealed.Recipients != 1 || len(sealed.Warnings) != 1 || !strings.Contains(sealed.Warnings[0], "other implementations") {
		t.Fatalf("got %+v, %v", sealed, err)
	}
	if r := verify(t, data, capsule.Options{}); r.Verdict != capsule.Valid || fmt.Sprint(r.Recipients, r.RecipientKinds) != "[] [mlkem768x25519]" {
		t.Errorf("at L2: got %+v", r)
	}
	if got := codes(verify(t, data, asRecipient)); got != "decryption/not_a_recipient" {
		t.Errorf("with another key: got %s", got)
	}

	next, asNext := postQuantumKeys()
	parent := testenv.Must(capsule.Open(t.Context(), bytes.NewReader(data), int64(len(data)), asOwner))
	var successor bytes.Buffer
	testenv.Must(capsule.RewrapTo(t.Context(), &successor, parent, capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: notary, Recipients: next}}))
	r := testenv.Must(capsule.Open(t.Context(), bytes.NewReader(successor.Bytes()), int64(successor.Len()), asNext))
	if got := readFile(r, "payload/a.log"); got != string(prose(100)) {
		t.Errorf("the successor holds %q", got)
	}

	_, sealed, _ = trySeal(contents(), capsule.SealOptions{Recipients: append(to, recipients...)})
	if !strings.Contains(fmt.Sprint(sealed.Warnings), "not safe from a quantum computer") {
		t.Errorf("beside a classical key: got %q", sealed.Warnings)
	}
	_, _, err = trySeal(contents(), capsule.SealOptions{Recipients: to, Portable: true})
	wantError(t, err, "not portable")
}

func TestRelease020VerifiesAPostQuantumCapsule(t *testing.T) {
	if testing.Short() {
		t.Skip("builds release 0.2.0")
	}
	to, _ := postQuantumKeys()
	key := save(t, fmt.Appendf(nil, "%x\n", recipientSecret))
	for want, to := range map[string][]crypt.Recipient{"unsupported": to, "valid": append(to, recipients...)} {
		path := save(t, mustSeal(collect(evidence.Bytes("a.log", prose(100))), capsule.SealOptions{Recipients: to}))
		testenv.Run(t, testenv.Release020(t), "verify", path)
		out, _ := testenv.Command(t, testenv.Release020(t), "verify", "--json", "-i", key, path).Output()
		if !strings.Contains(string(out), `"verdict":"`+want+`"`) {
			t.Errorf("at L3: got %s, want %s", out, want)
		}
	}
}
