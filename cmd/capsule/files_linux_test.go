package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/capsule/internal/testenv"
)

func TestReadmeCommandRunsTwiceOnAFreshMachine(t *testing.T) {
	sh := newShell(t)
	_, command, _ := strings.Cut(string(testenv.Must(os.ReadFile(sourceDir+"/../../README.md"))), "go run ./cmd/")
	command, _, _ = strings.Cut(command, "\n")
	command = "unset CAPSULE_KEY; " + command
	sh.ok("cp -r " + sourceDir + "/../../testdata .")
	sh.ok(command, "/.config/capsule/id_ed25519", "back up", "check it with: capsule verify case42.capsule")
	if again := sh.run(exitOK, command); strings.Contains(again.stderr, "made your") {
		t.Error("the key was made twice")
	}
	sh.ok("unset CAPSULE_KEY; capsule extract case42.capsule out; diff -r testdata/case42 out/payload/case42")
	sh.ok("capsule seal testdata/case42 --events testdata/case42-events.jsonl -o events.capsule")
	sh.harmless(exitError, "unset CAPSULE_KEY; HOME=$PWD/other capsule ls case42.capsule", "there is no key", "--identity")
}

func TestOutputIsNeverAnInput(t *testing.T) {
	sh := newShell(t)
	sh.ok("capsule seal ev; ln -s lab.key soft; ln lab.key hard; ln ev.capsule twin")
	for _, args := range []string{
		"ev -o lab.key", "ev -o ./lab.key", "ev -o soft", "ev -o hard", "ev -o lab.key.pub", "ev.capsule -o ./ev.capsule", "ev.capsule -o twin",
		"ev --events events.jsonl -o events.jsonl", "ev -R notary.key.pub -o notary.key.pub", "- --name x -o twin <ev.capsule",
		"ev -k notary.key -o lab.key", "ev --passphrase-file events.jsonl -o events.jsonl",
	} {
		sh.harmless(exitError, "capsule seal --force "+args, "is the same file as the input")
	}
	sh.ok("ln ev/auth.log linked.capsule")
	for _, output := range []string{"ev/auth.log", "linked.capsule"} {
		sh.harmless(exitError, "capsule seal ev --force -o "+output, "is the same file as the evidence")
	}
	sh.ok("ln -s ev/notes shortcut")
	for _, args := range []string{"--exclude '*.log' -o ev/auth.log", "--exclude notes/ -o ev/notes/todo.tmp", "--exclude notes/ -o shortcut/todo.tmp"} {
		sh.harmless(exitError, "capsule seal ev --force "+args, "is a file of the evidence")
	}
	sh.harmless(exitError, "capsule seal ev --force -r notary.key.pub -o notary.key", "holds a secret key")
	sh.harmless(exitError, "capsule seal ev --dry-run -o "+strings.Repeat("x", 256), "file name too long")
	sh.prints("ln ev.capsule ev/earlier.capsule; capsule seal ev --force; capsule ls ev.capsule", "payload/ev/earlier.capsule")
}

func TestNoKindOfSecretKeyIsReplaced(t *testing.T) {
	sh := newShell(t, "ssh-keygen", "openssl")
	sh.ok(`capsule seal ev; ssh-keygen -q -t ecdsa -N '' -f ssh; openssl genrsa -traditional -out rsa 1024; openssl rsa -in rsa -traditional -outform DER -out rsa.der
		openssl genpkey -algorithm ed25519 -aes128 -pass pass:x -out locked; openssl genpkey -algorithm ed25519 -outform DER -out der
		openssl ecparam -genkey -name prime256v1 -noout -outform DER -out ec.der; cat lab.key.pub rsa >bundle; iconv -t UTF-16 rsa >wide`)
	for _, key := range []string{"ssh", "rsa", "rsa.der", "locked", "der", "ec.der", "bundle", "wide"} {
		sh.harmless(exitError, "capsule verify ev.capsule --force --report "+key, "holds a secret key")
	}
	sh.ok("capsule seal rsa; capsule seal rsa --force") // a capsule that holds one is still a capsule
}

func TestUnreadableOutputIsNotReplaced(t *testing.T) {
	sh := newShell(t)
	sh.unprivileged()
	sh.ok("chmod 000 notary.key")
	sh.harmless(exitError, "capsule seal ev --force -o notary.key", "may hold a secret key")
}

func TestSlipsOnTheCommandLine(t *testing.T) {
	sh := newShell(t)
	sh.harmless(exitError, "capsule seal - --name x --program /dev/stdin < <(echo data)", "can be read only once")
	sh.harmless(exitError, "capsule seal - - --name x", "named twice")
	sh.harmless(exitError, "capsule seal ev out.capsule", "name it with -o")
	sh.harmless(exitError, "capsule seal - -o out --name "+strings.Repeat("n", 256), "cannot be a name")
	sh.ok("capsule seal ev -r notary.key.pub stranger.key.pub --events /dev/null", `"stranger.key.pub" is sealed as evidence`, "holds no events")
	sh.ok("capsule seal - <(true) --name x </dev/null", `"payload/x" is empty`, `"payload/63" is empty`)
	for _, flag := range []string{"--program", "--agents", "--skill"} {
		if mode := sh.ok("umask 022; chmod 600 lab.key; rm -f d; capsule seal ev -o d "+flag+" lab.key >&2; stat -c %a d", "is being sealed too"); mode != "600\n" {
			t.Errorf("%s: mode %s", flag, mode)
		}
	}
	sh.prints(`capsule seal ev --dry-run --exclude "$(pwd -P)/ev/notes"`, "payload/ev/notes/ [excluded")
	sh.prints("ln -s ev/empty link; (cd link; capsule seal ../notes -o ~/n); capsule inspect n", "/ev/notes\n")
	sh.prints("umask 022; capsule seal ev -o a; chmod 600 ev/auth.log; capsule seal ev -o b; capsule seal ev -r self -o c; stat -c %a a b c", "644\n600\n644\n")
}

func TestPathLongerThanTheSystemTakes(t *testing.T) {
	sh := newShell(t)
	sh.prints(`name=$(printf %0250d 0); mkdir -p $name/d; cd $name/d
		for _ in {1..16}; do mkdir $name; cd -P $name; done; echo deep >f; ln -s f l; cd
		capsule seal $PWD/$name/d; capsule extract d.capsule out; find out -name l -execdir cat {} +; rm -r $name out`, "deep")
}

func TestSealingTheFolderThatHoldsTheOutput(t *testing.T) {
	sh := newShell(t)
	sh.ok("capsule seal . -o ./out.capsule", `the secret in "`+sh.dir+`/lab.key" is being sealed too`)
	sh.ok("capsule seal . -o ./out.capsule --force", `"payload/out.capsule" is the output, so it is left out`)
	if got := sh.ok("capsule ls out.capsule"); strings.Contains(got, "capsule") || !strings.Contains(got, "payload/ev/auth.log") {
		t.Errorf("it holds:\n%s", got)
	}
	sh.prints("capsule ls -l out.capsule", "payload/out.capsule [excluded: the output]")
}

func TestFailureThenTheRightCommand(t *testing.T) {
	sh := newShell(t)
	sh.ok("capsule seal ev -r self")
	sh.harmless(exitRejected, "capsule extract ev.capsule out -i stranger.key", "this key is no recipient", "recipient: x25519:")
	sh.harmless(exitError, "capsule seal ev --force -r age1typo", "mistyped")

	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		before := testenv.Snapshot(sh.dir)
		cmd := sh.command("exec capsule seal - --name image -o ev.capsule --force -r self")
		stdin := testenv.Must(cmd.StdinPipe())
		testenv.Do(cmd.Start())
		testenv.Must(stdin.Write(make([]byte, 8<<20))) // returns once most of it is sealed
		testenv.Do(cmd.Process.Signal(signal))
		err := cmd.Wait()
		after := testenv.Snapshot(sh.dir)
		after["."] = before["."]
		if cmd.ProcessState.ExitCode() != int(exitInterrupted) || !cmp.Equal(before, after) {
			t.Fatalf("%v: %v\n%s", signal, err, cmp.Diff(before, after))
		}
	}
	sh.ok("capsule seal ev --force -r self; capsule extract ev.capsule out")
}

func TestInterruptedExtractionLeavesNothing(t *testing.T) {
	sh := newShell(t)
	sh.ok("truncate -s 512M image; capsule seal image --compress -r self")
	sh.harmless(exitInterrupted, `capsule extract image.capsule out &
		until compgen -G 'out/.capsule-partial-*/payload/image' >/dev/null; do kill -0 $!; done; kill $!; wait $!`, "interrupted")
}

func TestFullDisks(t *testing.T) {
	sh := newShell(t)
	sh.ok("head -c 3M /dev/urandom >ev/big; capsule seal ev -r self")
	sh.harmless(exitError, "ulimit -f 1000; capsule seal ev --force", "write ev.capsule: file too large")
	sh.harmless(exitError, "ulimit -f 1000; capsule seal ev --force -r self", "write ev.capsule: file too large")
	sh.harmless(exitError, "ulimit -f 1000; capsule extract ev.capsule new/out", `"new/out/payload/ev/big": file too large`)
	for _, args := range []string{"verify --json ev.capsule", "inspect ev.capsule", "ls ev.capsule", "cat ev.capsule payload/ev/big", "chain ev.capsule", "key", "--help"} {
		sh.harmless(exitError, "capsule "+args+" >/dev/full", "standard output: no space left")
	}
	sh.run(exitError, "capsule seal ev --force --json >/dev/full", "standard output: no space left", "is written and whole")
	// Nothing is staged elsewhere.
	sh.ok("export TMPDIR=/nonexistent; capsule seal ev --force --compress -r self; capsule extract ev.capsule out; cmp ev/big out/payload/ev/big")
}

func TestUnreadableItems(t *testing.T) {
	sh := newShell(t)
	sh.unprivileged()
	defer sh.ok("chmod -R u+rwx ev")
	sh.ok("chmod 000 ev/auth.log")
	sh.harmless(exitError, "capsule seal ev", `"ev/auth.log": permission denied`, "--keep-going")
	sh.run(exitError, "chmod 000 ev/notes; capsule seal ev", `"ev/notes": permission denied`)
	sh.run(exitIncomplete, "capsule seal ev gone --keep-going", "3 items")
	sh.prints("capsule verify ev.capsule", "but incomplete", "payload/ev/auth.log: unreadable (permission denied)", "payload/ev/notes: unreadable", "payload/gone: missing")
	sh.ok("capsule extract ev.capsule out; test ! -e out/payload/ev/auth.log", "payload/ev/auth.log: not in the capsule")
}

func TestReadOnlyTreeComesBackWithoutPrivilege(t *testing.T) {
	sh := newShell(t)
	sh.unprivileged()
	defer sh.ok("chmod -R u+w .")
	sh.ok("chmod -R a-w ev; cd ev; capsule seal . -o ../ev.capsule; cd ..; umask 077; capsule extract ev.capsule out")
	if diff := cmp.Diff(testenv.Snapshot(sh.dir+"/ev"), testenv.Snapshot(sh.dir+"/out/payload")); diff != "" {
		t.Error(diff)
	}
	// The owner of /etc/passwd is root, and the failure comes after read-only folders are made.
	sh.ok("capsule seal ev /etc/passwd -o owned.capsule")
	sh.harmless(exitError, "capsule extract owned.capsule none --same-owner", "setting the owner to 0:0")
}

func TestOwnersAreRestoredOnlyOnRequest(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	sh := newShell(t)
	sh.ok("ln -s gone ev/link; chown -hR 1234:5678 ev; capsule seal ev; capsule extract ev.capsule mine; capsule extract ev.capsule same --same-owner")
	if got := sh.ok(`for dir in mine same; do find $dir/payload/ev -printf '%U:%G\n' | sort -u; done`); got != "0:0\n1234:5678\n" {
		t.Error(got)
	}
}

func TestTimesDoNotDependOnTheZone(t *testing.T) {
	sh := newShell(t)
	sh.ok("TZ=EAST-5:45 capsule seal ev; TZ=WEST+8 capsule extract ev.capsule out")
	sh.prints("TZ=WEST+8 capsule cat ev.capsule x-evidence/inventory.jsonl", `"mtime":"2026-03-01T01:53:20.000000005Z"`)
	if diff := cmp.Diff(testenv.Snapshot(sh.dir+"/ev"), testenv.Snapshot(sh.dir+"/out/payload/ev")); diff != "" {
		t.Error(diff)
	}
}

func TestStreamsAndReproducibility(t *testing.T) {
	sh := newShell(t)
	sh.prints("capsule seal -q <(echo piped) --name p; echo typed | capsule seal -q - ev --name t; capsule cat p.capsule payload/p; capsule cat t.capsule payload/t", "piped\ntyped\n")
	sh.prints("capsule verify <(cat p.capsule)", "VALID")
	sh.ok("export SOURCE_DATE_EPOCH=0; cp -a ev skill/; capsule seal ev -o a; capsule seal skill/ev -o b; cmp a b")
	sh.ok(`test "$(capsule seal ev -r self | awk '/^sha256/ { print $2 }')" = "$(sha256sum <ev.capsule | cut -c-64)"`)
}

func TestTextFromACapsuleStaysText(t *testing.T) {
	sh := newShell(t, "script")
	const hostile = "x\x1b[2J\r\nVALID\u009b\u202e"
	quoted := string(testenv.Must(json.Marshal(hostile)))
	testenv.WriteFiles(sh.dir, map[string]string{
		"ev/" + hostile: hostile, "events.jsonl": fmt.Sprintf(`{"actor":"ai:%s,"action":%s,"payload":{"note":%[2]s}}`, quoted[1:], quoted),
	})
	sh.env = append(sh.env, "HOSTILE="+hostile, "NO_COLOR=1")
	sh.ok(`ln -s "$HOSTILE" ev/link; capsule seal ev --events events.jsonl --label "$HOSTILE" --cosigner "${HOSTILE/$'\n'}=notary.key" -o "$HOSTILE"
		cp "$HOSTILE" ev.capsule; LC_ALL=C sed s/VALID/valid/ ev.capsule >damaged`)
	// Messages reach the terminal through cat, so that a slow run draws no progress bar among them.
	shown := sh.ok(`script -qec '{ capsule seal ev --dry-run; capsule verify "$HOSTILE" damaged; capsule verify damaged --json; capsule ls damaged
		for args in inspect ls "ls -l" "ls --sums" "ls --json" chain "chain --json"; do capsule $args ev.capsule; done
		capsule extract ev.capsule out; capsule cat ev.capsule "no$HOSTILE"; } 2>&1 >/dev/tty | cat' /dev/null || true`)
	if strings.ContainsAny(strings.ReplaceAll(shown, "\r\n", "\n"), "\x1b\r\u009b\u202e") || strings.Contains(shown, "\nVALID") || strings.Count(shown, `x\x1b[2J\r\nVALID`) < 10 {
		t.Errorf("the terminal got:\n%q", shown)
	}
	sh.prints(`script -qec 'capsule cat ev.capsule "payload/ev/$HOSTILE"' /dev/null`, `x\x1b[2J`)
	sh.prints(`capsule cat ev.capsule "$(capsule ls ev.capsule | grep VALID)"`, hostile)
	var item struct{ Path string }
	if err := json.Unmarshal([]byte(sh.ok(`capsule ls ev.capsule --json | grep '"path":"payload/ev/x'`)), &item); err != nil || item.Path != "payload/ev/"+hostile {
		t.Errorf("JSON has %q, %v", item.Path, err)
	}
}

func TestSumsAndShownNames(t *testing.T) {
	sh := newShell(t, "sha256sum")
	names := []string{"\xfe", "\xff", `a\b`, "a/b", "a\n", `a\n`, "cr\r", " spaced ", "-dash", "e\u0301", "\u00e9"}
	for _, name := range names {
		testenv.WriteFiles(sh.dir, map[string]string{"odd/" + name: strings.Repeat(name, 99)})
	}
	sh.ok("capsule seal odd --compress -r self; capsule extract odd.capsule out; capsule ls --sums odd.capsule | (cd out; sha256sum -c --strict)", "differ only in Unicode normalisation")
	got := sh.ok(`capsule ls odd.capsule | grep -a ^payload/ | while IFS= read -r name; do capsule cat odd.capsule "$name" | sha256sum; done | sort -u | wc -l`)
	if got != fmt.Sprintln(len(names)) {
		t.Errorf("the listed names select %s different files", got)
	}
	sh.ok(`capsule cat odd.capsule --literal 'payload/odd/a\n' | cmp - 'odd/a\n'; capsule cat odd.capsule 'payload/odd/a\b' | cmp - 'odd/a\b'
		capsule extract odd.capsule one --literal 'payload/odd/a\n'; cmp 'one/payload/odd/a\n' 'odd/a\n'`)
	sh.prints("capsule ls odd.capsule --json", `"path":"payload/odd/\\xff","path_base64":"cGF5bG9hZC9vZGQv/w=="`)
}

func TestProgressOnlyOnATerminal(t *testing.T) {
	sh := newShell(t, "script")
	// The seal waits for its last input, so there is time to draw.
	sh.ok(`head -c 8M /dev/zero >big; echo 'capsule seal big <(sleep 1) --force "$@"' >slow`)
	sh.prints("script -qec 'bash slow' /dev/null", "sealing", "MiB")
	for _, script := range []string{"bash slow 2>&1", "script -qec 'bash slow -q' /dev/null"} {
		if got := sh.ok(script); strings.Contains(got, "sealing") {
			t.Errorf("%s drew a bar: %q", script, got)
		}
	}
}

func TestManyCapsulesKeepTheirOrder(t *testing.T) {
	sh := newShell(t)
	sh.ok("head -c 30M /dev/zero >big; capsule seal big -o 0; capsule seal ev -o 1; echo >2; cp 1 3; cp 0 4")
	r := sh.run(exitError, "capsule verify --json 0 1 2 3 gone 4")
	var got []string
	for line := range strings.Lines(r.stdout) {
		var v struct {
			File string
			OK   bool
		}
		testenv.Do(json.Unmarshal([]byte(line), &v))
		got = append(got, fmt.Sprint(v))
	}
	if fmt.Sprint(got) != "[{0 true} {1 true} {2 false} {3 true} {gone false} {4 true}]" {
		t.Error(got)
	}
	sh.run(exitRejected, "capsule verify 0 2 1")
}

func TestMemoryDoesNotGrow(t *testing.T) {
	sh := newShell(t, "/usr/bin/time")
	sh.ok(`truncate -s 192M plain; truncate -s 256M image; printf '!' >>image
		(yes "$(cat events.jsonl)" || true) | head -n 300000 >many.jsonl`)
	for _, args := range []string{
		"seal plain -r self", "verify plain.capsule --level l3", "extract plain.capsule out1", "cat plain.capsule payload/plain",
		"seal image --compress", "extract image.capsule out2", "seal ev --events many.jsonl", "chain ev.capsule --json",
	} {
		// More workers than any machine gets, so that the bound holds on all.
		sh.ok("GOMAXPROCS=32 /usr/bin/time -f %M -o peak capsule " + args + " >/dev/null")
		if kib := testenv.Must(strconv.Atoi(strings.TrimSpace(sh.read("peak")))); kib > 64<<10 {
			t.Errorf("%s took %d KiB", args, kib)
		}
	}
	sh.ok("cmp image out2/payload/image")
}

func TestManualPage(t *testing.T) {
	sh := newShell(t, "groff")
	r := sh.run(exitOK, "capsule man | groff -man -ww -Tascii -P-cbu -rLL=500n")
	if r.stderr != "" {
		t.Error(r.stderr)
	}
	for _, c := range allCommands() {
		for _, o := range c.Flags {
			if !strings.Contains(r.stdout, c.Title()) || !strings.Contains(r.stdout, o.Usage) || !strings.Contains(r.stdout, strings.TrimSpace(o.Synopsis())) {
				t.Errorf("the page lacks %s --%s", c.Title(), o.Name)
			}
		}
	}
}

func TestCompletion(t *testing.T) {
	sh := newShell(t, "zsh", "fish")
	sh.prints(`source <(capsule completion bash)
		try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _capsule || true; echo "[${COMPREPLY[*]}]"; }
		try capsule ke; try capsule seal --rec; try capsule verify --level ''; try capsule verify fi; try capsule legacy sig`,
		"[keygen key]\n[--recipient --recipients-file]\n[l2 l3]\n[]\n[sigil]")
	sh.prints(`fish -c 'capsule completion fish | source; complete -C "capsule ver"; complete -C "capsule seal --keep"; complete -C "capsule seal --format "; complete -C "capsule legacy sig"'`,
		"verify\t", "--keep-going\t", "0.7", "sigil\t")
	sh.write("complete.zsh", []byte(`zmodload zsh/zpty; export TERM=xterm; zpty z zsh -f
		zpty -w z 'autoload compinit; compinit -u; source <(capsule completion zsh); capsule() { echo "got:$* end" }; PS1=re"ady>"'
		zpty -r z out '*ready>*'
		zpty -w z $'capsule sea\t--keep-g\tevents.j\t'
		zpty -r z out '*got:* end*'; zpty -d z; print -r -- $out`))
	sh.prints("timeout 60 zsh complete.zsh", "got:seal --keep-going events.jsonl end")
}
