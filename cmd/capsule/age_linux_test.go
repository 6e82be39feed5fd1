package main

import (
	"strings"
	"testing"

	"filippo.io/age/plugin"

	"example.com/capsule/internal/testenv"
)

// typeAnswers defines "answer COMMAND PATTERN LINE...", which runs COMMAND on a terminal, and types
// each LINE once the terminal shows one more question that matches PATTERN.
const typeAnswers = `answer() { command=$1 pattern=$2; shift 2; : >screen
	for ((i = 1; i <= $#; i++)); do
		for ((n = 0; n < 600 && $(grep -c "$pattern" screen) < i; n++)); do sleep .1; done; sleep .2; echo "${!i}"
	done | timeout 90 script -qfec "$command" /dev/null >>screen; cat screen; }; `

func TestPostQuantumKey(t *testing.T) {
	sh := newShell(t)
	sh.harmless(exitError, "capsule keygen --pq", "does not sign", "-o FILE")
	sh.prints("umask 000; capsule keygen --pq -o vault; stat -c %a vault", "age1pq1", "600\n")
	sealed := sh.run(exitOK, "capsule seal ev -r vault.pub", "other implementations")
	if strings.Contains(sealed.stderr, "quantum computer") || strings.Contains(sealed.stderr, "--recipient self") {
		t.Errorf("seal says:\n%s", sealed.stderr)
	}
	sh.prints("capsule inspect ev.capsule; capsule verify --json ev.capsule",
		"encrypted to 1 recipient: 1 post-quantum key", `"recipients":[]`, `"recipient_kinds":["mlkem768x25519"]`)
	sh.ok(`capsule extract ev.capsule out -i vault; diff -r --no-dereference ev out/payload/ev
		capsule key vault >table; capsule key vault --json >json
		capsule rewrap ev.capsule -i vault -k notary.key -r table -r json -o next.capsule
		capsule verify next.capsule -i vault --predecessor ev.capsule`)
	sh.harmless(exitRejected, "capsule ls ev.capsule", "NOT DECRYPTED", "1 post-quantum key")
	sh.harmless(exitError, "capsule seal ev --force -r vault.pub --portable", "not portable")
	sh.harmless(exitError, "capsule seal ev --force -k vault", "can only decrypt")
	sh.harmless(exitError, "capsule keygen --pq -o vault", "already exists")
	sh.harmless(exitError, "capsule seal ev --force -o vault", "secret key")
	sh.ok("capsule seal ev --force -q -r vault.pub -r self", "not safe from a quantum computer")
	sh.ok("capsule rewrap next.capsule -i vault -q -r self -o classical.capsule", "although its parent is")
}

func TestPublishedKeyList(t *testing.T) {
	sh := newShell(t, "ssh-keygen")
	sh.ok(`ssh-keygen -qt rsa -b 2048 -a 1 -N secret -f rsa; ssh-keygen -qt rsa -b 1024 -N '' -f small; ssh-keygen -qt ecdsa -N '' -f curve
		cat curve.pub rsa.pub small.pub lab.key.pub >ana.keys`)
	sh.ok("capsule seal ev -q -R - <ana.keys", "line 1 is skipped", "line 3 is skipped: found an RSA key of 1024 bits")
	sh.prints("CAPSULE_PASSPHRASE=secret capsule verify ev.capsule -i rsa --signer ana.keys", "VALID (L3)", "2 recipients: 1 X25519 key, 1 RSA key")
	sh.ok(`test "$(capsule key rsa)" = "ssh      $(cut -d' ' -f1,2 rsa.pub)"`)
	sh.harmless(exitError, "capsule seal ev --force -R <(cat curve.pub small.pub)", "line 1 is skipped", "no usable key")
	sh.harmless(exitError, "capsule seal ev --force -R <(cat lab.key.pub; head -c 200 rsa.pub)", "line 2", "damaged")
	sh.harmless(exitError, "capsule seal ev --force -R <(cat lab.key.pub curve)", "line 2")
	sh.harmless(exitError, "capsule seal - --name x -R - <lab.key.pub", "standard input is named twice")
}

func TestAgeAndItsPlugins(t *testing.T) {
	sh := newShell(t, "script")
	sh.ok("mkdir tmp")
	sh.env = append(sh.env, "TMPDIR="+sh.dir+"/tmp", "AGE="+testenv.BuildAge(t))
	const withAge = `PATH=$AGE:$PATH; ` + typeAnswers
	sh.write("tag.id", []byte("# as a plugin's own keygen writes it\n"+plugin.EncodeIdentity("tagtest", nil)+"\n"))
	for _, behaviour := range []string{"work", "ask", "hang"} {
		sh.write(behaviour+".id", []byte(plugin.EncodeIdentity("invented", []byte(behaviour))))
	}
	token := plugin.EncodeRecipient("invented", []byte("work"))

	sh.harmless(exitError, "capsule seal ev -r lab.key.pub -r "+token, "age-plugin-invented, which is not in $PATH")
	sh.ok(withAge + `capsule keygen --pq -o vault; age-plugin-pq -identity -o pq.id vault
		capsule seal ev -r vault.pub -r ` + testenv.TagRecipient + " -r " + token + `
		capsule verify ev.capsule -i pq.id; capsule verify ev.capsule -i tag.id`)
	sh.prints("capsule verify ev.capsule", "3 recipients: 1 post-quantum key, 1 P-256 token, 1 plugin key")

	touched := sh.run(exitOK, withAge+"capsule verify -q ev.capsule -i work.id --report page.html")
	if strings.Count(touched.stderr, "age-plugin-invented: touch your token") != 1 {
		t.Errorf("the token's messages:\n%s", touched.stderr)
	}
	screen := sh.ok(withAge + `answer 'capsule extract ev.capsule out -i ask.id' 'invented: [PU]' 1234 1; test -d out/payload/ev`)
	if strings.Contains(screen, "token: 1234") || !strings.Contains(screen, `1 for "use"`) {
		t.Errorf("the terminal shows:\n%s", screen)
	}
	sh.harmless(exitError, withAge+"capsule extract ev.capsule out2 -i ask.id", "PIN of the token", "no terminal")
	sh.harmless(exitError, withAge+"CAPSULE_PLUGIN_TIMEOUT=100ms capsule extract ev.capsule out2 -i hang.id", "has not answered for 100ms")

	// Each reads the protected identity that the other wrote.
	sh.ok(withAge + `answer 'age -p -o locked.age vault' 'assphrase.*: ' hunter2 hunter2
		export CAPSULE_PASSPHRASE=hunter2; capsule verify ev.capsule -i locked.age
		capsule keygen --pq --passphrase -o ours; age -R ours.pub -o note.age <<<invented
		answer 'age -d -i ours -o note note.age' 'assphrase.*: ' hunter2; grep -q invented note`)
}

func TestProtectedKeyThatTheAgentHolds(t *testing.T) {
	sh := newShell(t, "ssh-agent", "ssh-add", "ssh-keygen")
	sh.startAgent()
	sh.ok(`chmod 600 notary.key; cp notary.key gcm.key; cp notary.key plain.key
		ssh-keygen -qp -a 1 -N secret -f notary.key; ssh-keygen -qp -a 1 -N secret -Z aes256-gcm@openssh.com -f gcm.key`)
	sh.harmless(exitError, "capsule seal ev -k notary.key", "no terminal")
	sh.harmless(exitError, "capsule seal ev -k gcm.key", "aes256-gcm", "ssh-keygen -p -Z aes256-ctr -a 16 -f gcm.key")

	sh.ok(`ssh-add plain.key; capsule seal ev -k notary.key -r self; capsule sign ev.capsule -k gcm.key --role notary
		capsule verify ev.capsule --signer originator=notary.key.pub --signer notary=notary.key.pub`)
	sh.harmless(exitError, "capsule rewrap ev.capsule -k notary.key -r self -o next.capsule", "protected by a passphrase")
	sh.ok("CAPSULE_PASSPHRASE=secret capsule rewrap ev.capsule -k notary.key -r self -o next.capsule")

	// The agent takes no message of this size, so the file is needed after all.
	sh.harmless(exitError, "head -c 300000 /dev/zero | tr '\\0' x | capsule legacy sie sign - --name SKILL.md -k notary.key --issuer lab.example", "signs at most", "protected by a passphrase")
}
