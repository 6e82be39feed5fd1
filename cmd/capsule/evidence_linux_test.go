package main

import (
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

func (sh *shell) printsExactly(script, want string) {
	sh.Helper()
	if got := sh.ok(script); got != want {
		sh.Errorf("%s: got\n%s\nwant\n%s", script, got, want)
	}
}

func TestSourcesThatShareAName(t *testing.T) {
	sh := newShell(t)
	sh.ok("mkdir -p home/{a,b}; echo 1 >home/a/.history; echo 2 >home/b/.history")
	sh.harmless(exitError, "capsule seal home/*/.history", "--keep-paths", "--as NAME=PATH")
	sh.ok("capsule seal home/*/.history --keep-paths -o kept; capsule seal --as web1=home/a --as web2/x=home/b --as note=- </dev/null")
	sh.printsExactly("capsule ls kept payload", "payload/home/a/.history\npayload/home/b/.history\n")
	sh.printsExactly("capsule ls web1.capsule payload", "payload/web1/.history\npayload/web2/x/.history\npayload/note\n")
	sh.ok("capsule diff kept --keep-paths home/*/.history; capsule diff web1.capsule --as web1=home/a")
	sh.run(exitRejected, "capsule diff kept home/a", "--keep-paths")
	sh.run(exitRejected, "cd home; capsule diff ../kept .", "no name is on both sides")
	for _, slip := range []string{"--as home/a", "--as =home/a", "--as ../x=home/a", "--as x=home/a --as x=home/b", "home --name x --keep-paths", "home --hash crc32"} {
		sh.harmless(exitError, "capsule seal -o slip "+slip)
	}
}

func TestFilesFrom(t *testing.T) {
	sh := newShell(t)
	const want = "payload/ev/auth.log\npayload/ev/notes/é todo\n"
	sh.ok("echo x >'ev/notes/é todo'")
	for _, list := range testenv.Saved("ev/auth.log\nev/notes/é todo\n") {
		sh.write("list", list)
		sh.printsExactly("capsule seal --files-from list --force >/dev/null; capsule ls files.capsule payload", want)
	}
	for _, list := range []string{`ev/auth.log\0ev/notes/é todo\0./ev/auth.log`, `"ev/auth.log"\r\n\r\nev/notes/é todo \n`} {
		sh.printsExactly("printf '"+list+"' | capsule seal --files-from - --force >/dev/null; capsule ls files.capsule payload", want)
	}

	sh.ok(`mkdir odd; cd odd; touch a b $'Icon\r' 'b ' $'two\nlines'; ln -s ../lab.key link; mkfifo pipe`)
	sh.printsExactly(`cd odd; printf '%s\0' a b | capsule seal --files-from - -o ../c1 >/dev/null; capsule ls ../c1 payload`, "payload/a\npayload/b\n")
	sh.printsExactly(`cd odd; printf '%s\n' $'Icon\r' 'b ' | capsule seal --files-from - -o ../c2 >/dev/null; capsule ls ../c2 payload`, "payload/Icon\\r\npayload/b \n")
	sh.ok("find odd -print0 | capsule seal --files-from - -o c3; capsule diff c3 odd --metadata")
	sh.harmless(exitError, "capsule seal --files-from /dev/null -o none", "lists no path")
	sh.harmless(exitError, "echo ev/gone | capsule seal --files-from - -o none", "ev/gone")
	sh.harmless(exitError, "echo ev | capsule seal --files-from - --exclude auth.log -o ev/auth.log --force", "is a file of the evidence")
}

func TestXargsIsNotSteeredIntoLosingFiles(t *testing.T) {
	sh := newShell(t)
	sh.run(123, "printf '%s\n' ev skill lab.key.pub events.jsonl | xargs -n 2 capsule seal -o c", "--files-from")
	sh.ok("mkdir many; touch many/$(printf 'n%.0s' {1..200}){1..150}; capsule seal -q many/* -o c --force", "--files-from")
}

func TestLostSourcesAndFollowedLinksAreTold(t *testing.T) {
	sh := newShell(t)
	sh.ok("mkdir -p tmp image; cp -r ev tmp; ln -s $PWD/events.jsonl image/hosts; ln -s nowhere dangling; mkfifo pipe")
	sh.prints("cd tmp; capsule seal ev --exclude '**/tmp/**'; capsule ls ev.capsule", "payload/ev/auth.log")
	if out := sh.ok("capsule seal -q --json ev skill --exclude skill", `"skill" is excluded whole`); !strings.Contains(out, "excluded whole") {
		t.Errorf("the JSON has no warning: %s", out)
	}
	sh.harmless(exitError, "capsule seal skill --exclude skill", "every source is excluded")
	sh.ok("capsule seal image/* -o followed", "is a symbolic link, and was followed")
	sh.prints("capsule ls --json followed payload", `"followed":"`+sh.dir+`/events.jsonl"`)
	sh.harmless(exitError, "capsule seal dangling", `symbolic link to "nowhere"`)
	sh.ok("capsule seal pipe 2>&1 | { grep -m1 'no program has opened' >&2; echo late >pipe; cat; }", "named pipe")
}

func TestHashesAndTimeline(t *testing.T) {
	sh := newShell(t, "mactime", "setfattr")
	sh.ok(`touch -d @1600000000 'ev/a|b%41' $'ev/\e[2J\n'; touch -a -d @1500000000 'ev/a|b%41'; ln -s auth.log ev/link
		setfattr -n $'user.\e[2J' -v $'\e[2J' ev/auth.log; truncate -s 20M ev/lastlog; mv ev/lastlog .`)
	sh.ok("capsule seal lastlog --dry-run", "--compress")
	sh.ok("capsule seal ev --hash md5,SHA-1 --compress; capsule extract ev.capsule out")
	sh.ok("for h in md5 sha1 sha256; do capsule ls --sums --hash $h ev.capsule | (cd out; ${h}sum -c); done")
	sh.ok("capsule seal ev -o plain; capsule ls --sums --hash md5 plain payload | (cd out; md5sum -c)", "computed now")
	sh.prints("capsule ls --bodyfile ev.capsule | mactime -d -y", "2017-07-14T02:40:00Z,0,.a..,r/rrw", `"payload/ev/a|b%41"`, "2020-09-13T12:26:40Z,0,m...", "payload/ev/link -> auth.log")
	out := sh.ok("for f in --long --json --bodyfile; do capsule ls $f ev.capsule; done")
	if strings.Contains(out, "\x1b") || !strings.Contains(out, `attributes: "user.\x1b[2J"`) || !strings.Contains(out, `"xattrs":{"user.\\x1b[2J":"G1sySg=="}`) {
		t.Errorf("got %q", out)
	}
	sh.ok(testenv.Release020(t) + " extract ev.capsule old; diff -r --no-dereference ev old/payload/ev")
}

func TestDiff(t *testing.T) {
	sh := newShell(t)
	sh.unprivileged()
	sh.ok("cd ev; capsule seal . -r self; capsule diff ev.capsule .; mv ev.capsule ../whole; cd ..; capsule seal ev -r self", "nothing differs")
	sh.ok("chmod 600 ev/auth.log; capsule diff ev.capsule ev")
	if got := sh.run(exitRejected, "capsule diff ev.capsule ev/ --metadata --json").stdout; !strings.Contains(got, `{"path":"payload/ev/auth.log","change":"changed","aspects":["mode"]}`) {
		t.Error(got)
	}
	// The size and the time stay as they were.
	sh.ok("cp -p ev/auth.log before; sed -i s/deploy/DEPLOY/ ev/auth.log; touch -r before ev/auth.log; rm ev/notes/todo.tmp; touch $'ev/new\\e'")
	const want = "changed  payload/ev/auth.log (content)\nadded    payload/ev/new\\x1b\nremoved  payload/ev/notes/todo.tmp\n"
	if got := sh.run(exitRejected, "capsule diff ev.capsule ev").stdout; got != want {
		t.Error(got)
	}
	sh.run(exitError, "chmod 0 ev/auth.log; capsule diff ev.capsule ev", "permission denied", "incomplete")
	sh.run(exitError, "capsule diff ev.capsule typo", "no such file")
	sh.harmless(exitRejected, "capsule diff events.jsonl ev")
}

func TestPatternsAndTrustOnReadingCommands(t *testing.T) {
	sh := newShell(t)
	sh.ok("capsule seal ev; capsule keygen -o stranger")
	sh.printsExactly("capsule ls ev.capsule '*.log' payload/ev/empty", "payload/ev/auth.log\npayload/ev/empty/\n")
	sh.printsExactly("capsule extract -q ev.capsule out '*.tmp'; find out -type f", "out/payload/ev/notes/todo.tmp\n")
	sh.harmless(exitError, "capsule extract ev.capsule none '*.exe'", "nothing matches")
	sh.harmless(exitError, "capsule extract --literal ev.capsule none '*.tmp'", "nothing named")
	sh.harmless(exitError, "capsule extract ev.capsule '*.log'", "where the folder to write into was expected")
	for _, command := range []string{"ls ev.capsule", "cat ev.capsule payload/ev/auth.log", "chain ev.capsule", "diff ev.capsule ev"} {
		sh.ok("capsule " + command + " --signer lab.key.pub")
		sh.harmless(exitRejected, "capsule "+command+" --signer stranger.pub")
	}
	sh.harmless(exitError, "capsule chain --log events.jsonl --signer lab.key.pub", "nobody has signed")
}
