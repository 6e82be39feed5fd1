package main

import (
	"strings"
	"testing"
)

func TestCapsulesGoThroughPipes(t *testing.T) {
	sh := newShell(t)
	sh.ok("head -c 3000000 /dev/urandom >ev/big")
	r := sh.run(exitOK, "capsule seal ev -r notary.key.pub -o - | cat >piped", "capsule id", "into standard output")
	if hash := sh.ok("sha256sum <piped")[:64]; !strings.Contains(r.stderr, hash) {
		t.Errorf("the SHA-256 %s is not in:\n%s", hash, r.stderr)
	}
	sh.ok(`cat piped | capsule sign - --role approver -k stranger.key -o - |
		capsule rewrap - -k notary.key -r self --signer approver=stranger.key.pub -o - |
		capsule extract - out -i notary.key --signer notary.key.pub; diff -r ev out/payload/ev`)
	for _, command := range []string{"verify -", "inspect -", "ls -", "chain -", "cat - payload/ev/auth.log"} {
		sh.ok("cat piped | capsule " + command + " -i notary.key")
	}
	sh.ok("capsule seal ev -o - --json >plain; capsule verify - <plain", `"file":"-"`)
	sh.ok("capsule seal ev -o /dev/stdout | capsule verify -")
	sh.prints("mkfifo pipe; cat pipe >named & capsule seal ev -o pipe; wait; capsule verify named; test -p pipe", "capsule id", "VALID")
}

func TestPipedSealCreatesNoFile(t *testing.T) {
	sh := newShell(t)
	// With no room for files at all, any that the command wrote would fail it.
	sh.harmless(exitOK, "(ulimit -f 0; TMPDIR=$PWD capsule seal ev -r self -o -) | wc -c >/dev/null")
}

func TestStreamedOutputIsGuarded(t *testing.T) {
	sh := newShell(t, "script")
	sh.ok("capsule seal ev; mkfifo skill.capsule; head -c -30 ev.capsule >cut")
	sh.harmless(exitError, "capsule sign ev.capsule --role x -o - >>ev.capsule", "the same file as the input")
	sh.harmless(exitError, "capsule seal ev -o - >>ev/auth.log", "the same file as the evidence")
	sh.harmless(exitError, "capsule seal skill", "is a pipe", "name it with -o")
	sh.harmless(exitError, "capsule sign - --role x <ev.capsule", "cannot be changed in place")
	sh.harmless(exitError, "capsule seal ev -o - >/dev/full", "no space left")
	if out := sh.run(exitError, "script -qec 'capsule seal ev -o -' /dev/null").stdout; !strings.Contains(out, "is a terminal") {
		t.Errorf("a terminal got %q", out)
	}
	sh.ok("capsule seal ev -o - >ev/inside; capsule verify ev/inside", `"payload/ev/inside" is the output`)

	// A signature that is refused leaves a stream that does not verify.
	sh.run(exitRejected, "capsule sign ev.capsule --role x --signer stranger.key.pub -o - >refused")
	sh.run(exitRejected, "capsule verify refused")
}

func TestStreamEndsWithoutWaitingForEitherSide(t *testing.T) {
	sh := newShell(t)
	// The source stays open and silent, so only watching the pipe can tell that its reader is gone.
	sh.run(exitError, "mkfifo silent; exec 3<>silent; timeout 60 capsule seal - --name x -o - <&3 | true", "its reader has gone away")
	sh.run(exitError, "capsule seal - --name x -o - </dev/zero | head -c 1 >/dev/null", "its reader has gone away", "discard it")
	// The reader takes one byte and no more, so the write blocks.
	sh.run(exitInterrupted, `mkfifo full; exec 4<>full; capsule seal - --name x -o - </dev/zero >full &
		head -c 1 <&4 >/dev/null; kill -TERM $!; wait $!`, "discard it")
}
