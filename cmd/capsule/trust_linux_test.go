package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

func TestKeyListsThatLimitTrust(t *testing.T) {
	sh := newShell(t)
	sh.ok(`capsule seal ev; key=$(cat lab.key.pub)
		echo "expiry-time=\"20200101\" $key" >expired
		echo "lab@example.org namespaces=\"capsule,git\",valid-before=\"29990101\" $key" >allowed_signers
		echo "lab@example.org namespaces=\"git\" $key" >git_signers
		(echo "@revoked * $key"; cat notary.key.pub) >revoked
		capsule verify ev.capsule --allowlist allowed_signers --signer allowed_signers --signer "$(cat allowed_signers)"
		capsule verify ev.capsule --allowlist - <allowed_signers
		capsule verify ev.capsule --allowlist expired --at '2019-06-01 12:00:00.5 +0100'`)
	for flags, want := range map[string]string{
		"--allowlist expired":                      "valid only until 20",
		`--signer "$(cat expired)"`:                "valid only until 20",
		"--allowlist git_signers":                  `leaves out "capsule"`,
		"--allowlist revoked --signer lab.key.pub": "@revoked",
	} {
		sh.harmless(exitRejected, "capsule extract ev.capsule out "+flags, "POLICY NOT MET", want)
	}
	sh.harmless(exitError, "capsule verify - --allowlist - <allowed_signers", "standard input")
	sh.harmless(exitError, "capsule seal ev --force -R expired", "line 1", "expired at")
	sh.harmless(exitError, "capsule seal ev --force --await approver=expired", "expired at")
	sh.harmless(exitError, "capsule seal ev --force -R revoked -r lab.key.pub", "another flag names it")
	sh.harmless(exitError, "capsule seal ev --force -R revoked -r self", "another flag names it")
	sh.ok("capsule seal ev --force -q -R revoked", "line 1 is skipped: found a key that is marked @revoked")
	sh.harmless(exitRejected, "capsule ls ev.capsule", "NOT DECRYPTED")
}

func TestWhatWePrintAsAKeyIsThatKey(t *testing.T) {
	sh := newShell(t, "openssl")
	sh.ok(`capsule key >table; capsule key --json >json; capsule legacy key >legacy
		for form in table json legacy; do
			capsule seal ev --force -r $form; capsule verify ev.capsule --level l3 --signer $form --allowlist "$(cat $form)"
		done
		capsule keygen -o new --json >new.json; capsule seal ev --force -k new -r "$(cat new.json)"; capsule verify ev.capsule -i new --signer new.json
		openssl genpkey -algorithm ed25519 -out pem; echo $(cat pem) >flat
		capsule seal ev --force -k flat; capsule verify ev.capsule --signer "$(echo $(openssl pkey -in pem -pubout))"`)
}

func TestSigningWhatThePolicyWaitsFor(t *testing.T) {
	sh := newShell(t)
	var keys []string
	for name, role := range map[string]string{"lab": "originator", "notary": "approver", "stranger": "approver"} {
		_, forms := keyOf(name)
		keys = append(keys, fmt.Sprintf(`{"public_key": %q, "label": %q, "roles": [%q]}`, *forms.SSH, name, role))
	}
	for name, required := range map[string]string{
		"two.json":  `, "required": [{"role": "originator"}, {"role": "approver", "quorum": 2}]`,
		"null.json": `, "required": [{"role": "approver", "quorum": null}]`,
		"none.json": "",
	} {
		sh.write(name, fmt.Appendf(nil, `{"keys": [%s]%s}`, strings.Join(keys, ","), required))
	}
	sh.ok("capsule seal ev; capsule seal ev -k notary.key -o other.capsule")
	sh.ok("capsule verify -q ev.capsule --policy none.json", `requires 1 originator and no signature as "approver"`)
	sh.harmless(exitError, "capsule sign ev.capsule -k notary.key --role Approver --policy two.json", "differs only in case")
	sh.harmless(exitRejected, "capsule sign ev.capsule --role approver --policy two.json", "the new signature would not count")
	sh.harmless(exitRejected, "capsule sign other.capsule -k notary.key --role approver --policy two.json", `role "originator" needs 1 key`)

	sh.ok("capsule sign -q ev.capsule -k notary.key --role approver --policy two.json", "not met yet", `needs 2 keys and has 1: "stranger" has not signed`)
	sh.prints("capsule verify --json ev.capsule --policy null.json", `"ok":true`, "quorum is null, so it requires 1 key")
	if last := sh.run(exitOK, "capsule sign -q ev.capsule -k stranger.key --role approver --policy two.json"); last.stderr != "" {
		t.Errorf("the last approver is told: %s", last.stderr)
	}
	sh.ok("capsule verify ev.capsule --policy two.json")
}

func TestExtractWithoutItsFolder(t *testing.T) {
	sh := newShell(t)
	sh.ok("mkdir log; echo invented >log/auth.log; capsule seal log -r self")
	sh.harmless(exitError, "capsule extract log.capsule payload/log/auth.log", "capsule extract log.capsule DIR payload/log/auth.log")
	for _, forgotten := range []string{"payload/log/", "payload/log/mistyped", "program.md payload/log"} {
		sh.harmless(exitError, "capsule extract log.capsule "+forgotten, "is a path in the capsule")
	}
	sh.ok("capsule extract log.capsule payload/case7; capsule extract log.capsule ./payload/log; test -f payload/log/payload/log/auth.log")

	sh.ok("rm -r log")
	sh.harmless(exitError, "capsule extract log.capsule log/auth.log", "capsule extract log.capsule DIR payload/log/auth.log")
	sh.ok("capsule extract log.capsule cases/7.out; capsule extract log.capsule ./log/auth.log; test -d log/auth.log/payload")
}

// The sample has invented content, the participant "tool:renderer" and an event of kind "tool_call".
func TestLenient(t *testing.T) {
	sh := newShell(t)
	sh.write("n.capsule", testenv.Must(os.ReadFile(filepath.Join(sourceDir, "testdata", "nonstandard.capsule"))))
	const headline = "INVALID (intact and signed at L2, but it breaks the format's rule on the names of actors, and on the kinds of events)"
	if out := sh.run(exitRejected, "capsule verify n.capsule --report page.html").stdout; !strings.Contains(out, headline) || !strings.Contains(out, "--lenient") {
		t.Errorf("verify says:\n%s", out)
	}
	if page := sh.read("page.html"); !strings.Contains(page, "no sign of tampering") || strings.Contains(page, "changed or damaged") {
		t.Error("the page suggests tampering")
	}
	sh.prints("capsule verify --lenient --json n.capsule", `"verdict":"valid"`, `"x-evidence-nonstandard"]`)
	sh.ok("sed s/invented/replaced/ n.capsule >tampered.capsule; mkdir made")
	for _, command := range []string{
		"extract %s made/out", "ls %s", "cat %s payload/a.log", "chain %s", "sign %s --role notary -o made/signed", "rewrap %s -o made/next",
	} {
		sh.harmless(exitRejected, "capsule "+fmt.Sprintf(command, "n.capsule"), "intact and signed", "--lenient")
		if r := sh.run(exitRejected, "capsule "+fmt.Sprintf(command, "tampered.capsule --lenient")); strings.Contains(r.stderr, "intact and signed") {
			t.Errorf("%s: %s", command, r.stderr)
		}
		sh.ok("capsule " + fmt.Sprintf(command, "n.capsule --lenient"))
	}
	sh.ok("capsule verify --lenient made/signed; capsule verify --lenient made/next --predecessor n.capsule; capsule verify made/next")
}
