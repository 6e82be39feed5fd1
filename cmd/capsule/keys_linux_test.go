package main

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

func TestKeysOfOpenSSH(t *testing.T) {
	sh := newShell(t, "ssh-keygen")
	sh.ok(`ssh-keygen -qt ed25519 -N '' -f plain -C 'a, b'; ssh-keygen -qt ed25519 -N ' pass word ' -f locked; ssh-keygen -qt ecdsa -N '' -f other
		(echo '# the team'; echo "restrict $(cat plain.pub)"; cat locked.pub) >authorized_keys
		capsule seal ev -k plain -R authorized_keys
		capsule verify ev.capsule -i plain --signer "originator=$(cat plain.pub)"
		CAPSULE_PASSPHRASE=' pass word ' capsule verify ev.capsule -i locked --allowlist authorized_keys`)
	sh.run(exitRejected, `capsule verify ev.capsule --signer "notary=$(cat plain.pub)"`)
	sh.ok("cat other.pub >>authorized_keys")
	sh.ok("capsule seal ev --force -R authorized_keys", "line 4 is skipped: found an SSH key of type ecdsa")
	sh.harmless(exitError, "capsule seal ev --force -k other", "ECDSA")

	// ssh-keygen can read and re-protect ours.
	sh.ok(`CAPSULE_PASSPHRASE=first capsule keygen -o ours --passphrase; ssh-keygen -p -P first -N second -f ours
		test "$(ssh-keygen -y -P second -f ours)" = "$(cat ours.pub)"; CAPSULE_PASSPHRASE=second capsule seal ev --force -k ours`)
}

func TestKeysOfAge(t *testing.T) {
	sh := newShell(t, "age-keygen")
	sh.ok(`age-keygen -o one; age-keygen -o two; cat one two >both; (echo '# recipients'; age-keygen -y two) >recipients.txt
		capsule seal ev -R recipients.txt; capsule verify ev.capsule -i both; capsule key two --json | grep -F "$(age-keygen -y two)"
		capsule seal ev --force -r "$(age-keygen -y one)"; capsule extract ev.capsule out -i one`, "you will not be able to open")
	sh.harmless(exitError, "capsule seal ev --force -k one", "found an X25519 secret key", "needed an Ed25519 secret key")
}

func TestKeysOfOpenSSL(t *testing.T) {
	sh := newShell(t, "openssl")
	sh.ok(`for kind in ed25519 x25519; do openssl genpkey -algorithm $kind -out $kind.pem; openssl pkey -in $kind.pem -pubout -out $kind.pub.pem; done
		capsule seal ev -k ed25519.pem -r ed25519.pub.pem -r "$(cat x25519.pub.pem)"
		capsule verify ev.capsule -i x25519.pem --signer ed25519.pub.pem; capsule verify ev.capsule -i ed25519.pem`)
	sh.harmless(exitError, "capsule seal ev --force -k x25519.pem", "found an X25519 secret key")
}

func TestSSHAgent(t *testing.T) {
	sh := newShell(t, "ssh-agent", "ssh-add")
	sh.startAgent()

	sh.ok(`chmod 600 notary.key; ssh-add notary.key; rm notary.key
		capsule seal ev -k notary.key.pub --cosigner approver=notary.key.pub -r lab.key.pub
		capsule verify ev.capsule --level l3 --signer originator=notary.key.pub --signer approver=notary.key.pub`)
	sh.harmless(exitError, "capsule seal ev --force -k notary.key.pub -r self", "an agent cannot decrypt")
	sh.harmless(exitError, "capsule seal ev --force -k stranger.key.pub", "found an Ed25519 public key", "does not hold this key")
}

func TestHexKeys(t *testing.T) {
	sh := newShell(t)
	secret, forms := keyOf("lab")
	seed := hex.EncodeToString(secret.Seed())
	testenv.WriteFiles(sh.dir, map[string]string{"lab.private.hex": strings.ToUpper(seed), "lab.public.hex": forms.Ed25519.String() + "\n"})
	sh.ok(fmt.Sprintf(`capsule seal ev -k lab.private.hex -r %s; capsule verify ev.capsule -i lab.private.hex --signer lab.public.hex --signer %s`,
		forms.X25519, forms.Ed25519), "bare hex is taken as an X25519 public key")
	sh.harmless(exitError, "capsule seal ev --force -r lab.public.hex", "Ed25519", "ssh-ed25519 line")
	sh.harmless(exitError, "capsule seal ev --force -k lab.public.hex", "is a public key")
	sh.harmless(exitError, "capsule key lab.public.hex", "does not say whether it is Ed25519 or X25519")
	sh.ok("capsule key <(cat lab.public.hex)", "if it is a public key, do not use these forms")
	sh.prints("capsule key lab.private.hex", forms.Age)
	shown := sh.run(exitRejected, "cp lab.private.hex seed; capsule verify ev.capsule --signer seed --report page.html")
	if all := shown.stdout + shown.stderr + sh.read("page.html"); strings.Contains(all, seed) || !strings.Contains(all, "secret seed") {
		t.Errorf("a seed as --signer gave:\n%s", all)
	}
	sh.harmless(exitError, "capsule seal ev --force -r lab.private.hex", "is a secret key")
}

func TestSecretsNeverReachAMessage(t *testing.T) {
	sh := newShell(t)
	secret, _ := keyOf("lab")
	for _, value := range []string{
		hex.EncodeToString(secret.Seed()), "q83vEjRWeJq83vEjRWeJq83vEjRWeJq83vEjRWeJq80=", "AGE-SECRET-KEY-1INVENTEDINVENTEDINVENTEDINVENTED", sh.read("lab.key"),
		"AGE-PLUGIN-INVENTED-1SECRETSECRETSECRETSECRETSECRET",
		sh.ok("base64 -w0 lab.key"), sh.ok("sed '1d;$d' lab.key"),
	} {
		sh.env = append(sh.env, "SECRET="+value)
		for _, command := range []string{
			`seal ev -k "$SECRET"`, `seal ev -r "$SECRET"`, `seal ev -R "$SECRET"`, `seal ev --cosigner "notary=$SECRET"`, `seal ev --cosigner "$SECRET"`,
			`verify ev -i "$SECRET"`, `key "$SECRET"`, `keygen -o new --passphrase-file "$SECRET"`,
		} {
			r := sh.harmless(exitError, "capsule "+command)
			if part := value[len(value)/2:][:12]; strings.Contains(r.stderr, part) {
				t.Errorf("%s: %s", command, r.stderr)
			}
		}
	}
	for _, path := range []string{"keys/incident-response-team/lab01_ed25519_1", "/mnt/" + strings.Repeat("folder/", 30) + "key"} {
		sh.harmless(exitError, "capsule seal ev -r "+path, path)
	}
	sh.ok("head -c 48 /dev/urandom | base64 >random")
	sh.harmless(exitError, "capsule seal ev -k random", "48 bytes of base64, but a key has 32")
}

func TestKeygenNeverReplaces(t *testing.T) {
	sh := newShell(t)
	sh.prints("umask 000; capsule keygen -o new; stat -c %a new new.pub", "600\n644\n")
	sh.harmless(exitError, "umask 000; capsule keygen -o new", "already exists")
	sh.ok("rm new")
	sh.harmless(exitError, "umask 000; capsule keygen -o new", `"new.pub": file already exists`)
}

func TestDefaultKeyIsMadeOnceAndOnlyForASeal(t *testing.T) {
	sh := newShell(t)
	sh.env = append(sh.env, "CAPSULE_KEY=")
	sh.harmless(exitError, "capsule seal gone")
	sh.harmless(exitOK, "capsule seal ev -r self --dry-run >/dev/null", "would make a signing key")
	sh.prints(`umask 000; seq 8 | xargs -P8 -I{} capsule seal ev -r self -o {}.capsule
		capsule verify -q --level l3 --signer .config/capsule/id_ed25519.pub *.capsule; stat -c %a .config/capsule`, "700")
}

func TestSavedTextOfEveryKind(t *testing.T) {
	sh := newShell(t)
	passphrases := testenv.Saved("pässphrase with spaces\n")
	sh.write("windows.txt", passphrases["UTF-16LE, BOM, CRLF"])
	sh.ok("capsule keygen -o locked --passphrase-file windows.txt")
	keys, lists := testenv.Saved(sh.read("locked")), testenv.Saved(sh.read("locked.pub")+sh.read("notary.key.pub"))
	for form := range keys {
		sh.write("key", keys[form])
		sh.write("list", lists[form])
		sh.write("pass", passphrases[form])
		sh.prints("capsule seal ev --force -k key --passphrase-file pass -R list; capsule verify ev.capsule --allowlist list", "encrypted to 2 recipients")
	}
	sh.write("pass", []byte("two\nlines\n"))
	sh.harmless(exitError, "capsule ls ev.capsule -i locked --passphrase-file pass", "found 2 lines")
}

func TestPassphraseWithoutATerminal(t *testing.T) {
	sh := newShell(t)
	sh.ok("CAPSULE_PASSPHRASE=x capsule keygen -o locked --passphrase; mkfifo idle")
	for _, stdin := range []string{"<&-", "<>idle", "<<<x"} {
		sh.harmless(exitError, "timeout 60 capsule seal ev -k locked "+stdin, "--passphrase-file", "$CAPSULE_PASSPHRASE")
	}
	// A plain capsule needs no key, so no passphrase either.
	sh.ok("capsule seal ev; CAPSULE_KEY=locked capsule extract ev.capsule out")
}

func TestPassphrasePrompt(t *testing.T) {
	sh := newShell(t, "script")
	// answer types each line once the terminal shows a new question.
	const answer = `answer() { command=$1; shift; : >screen
		for ((i = 1; i <= $#; i++)); do until (($(grep -c 'assphrase.*: ' screen) >= i)); do sleep .1; done; sleep .2; echo "${!i}"; done |
		timeout 60 script -qfec "$command" /dev/null >>screen; cat screen; }; `
	shown := sh.ok(answer + `answer 'capsule keygen -o locked --passphrase' hunter2 hunter2
		answer 'echo piped | capsule seal - --name x -k locked -r self' mistyped hunter2`)
	if strings.Contains(shown, "hunter2") || !strings.Contains(shown, "wrong passphrase") {
		t.Errorf("the terminal shows:\n%s", shown)
	}
	sh.prints("CAPSULE_PASSPHRASE=hunter2 capsule cat x.capsule payload/x -i locked", "piped")
}
