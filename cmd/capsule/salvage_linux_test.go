package main

import (
	"strings"
	"testing"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// sealTenFiles makes case.capsule, which is encrypted and has ten files of 50,000 bytes.
const sealTenFiles = `mkdir ten; head -c 500000 /dev/urandom | split -b 50000 -d - ten/f; capsule seal -q ten -r self -o case.capsule;`

// zeroSector damages the sixth of those files.
const zeroSector = `dd if=/dev/zero of=case.capsule bs=512 seek=540 count=1 conv=notrunc status=none;`

func TestSalvage(t *testing.T) {
	sh := newShell(t)
	sh.ok(sealTenFiles + "cp case.capsule whole.capsule; capsule protect -q case.capsule;" + zeroSector + "capsule keygen -q -o other.key")
	says := func(code ui.ExitCode, script string, texts ...string) {
		t.Helper()
		out := sh.run(code, script).stdout
		for _, text := range texts {
			if !strings.Contains(out, text) {
				t.Errorf("%s: no %q in\n%s", script, text, out)
			}
		}
	}

	says(exitOK, "capsule salvage whole.capsule whole", "WHOLE", "nobody's identity was checked")
	sh.ok("diff -r ten whole/verified/payload/ten")
	says(ui.ExitIncomplete, "capsule salvage case.capsule a --signer lab.key.pub",
		"DAMAGED (9 of its 10 files proven)", "with the key lab.key.pub", "payload/ten/f05: its SHA-256 is not", "the damage is within bytes",
		"capsule repair case.capsule -o", "--unverified")
	sh.ok("test ! -e a/unverified; test ! -e a/verified/payload/ten/f05; diff -r -x f05 ten a/verified/payload/ten")
	says(ui.ExitIncomplete, "cat case.capsule | capsule salvage - b --unverified --json",
		`{"file":"-","whole":false,"verified":9,"unverified":1,"lost":0,"signers":[{"layer":"outer","role":"originator",`, `"written":10`)
	sh.ok("grep -q '\"path\":\"payload/ten/f05\",\"state\":\"unverified\"' b/salvage.jsonl; test -s b/unverified/payload/ten/f05")
	if r := sh.run(ui.ExitIncomplete, "capsule salvage -q case.capsule c", "9 of its 10 files proven"); r.stdout != "" {
		t.Errorf("-q printed %q", r.stdout)
	}

	says(ui.ExitIncomplete, "cp case.capsule repaired.capsule; capsule salvage repaired.capsule again --recovery case.capsule.par2",
		"capsule repair repaired.capsule -o repaired-2.capsule")

	sh.ok("head -c 420000 whole.capsule >cut.capsule")
	says(exitRejected, "capsule salvage cut.capsule d", "no file proven", "9 files, not written", "--unverified")
	says(ui.ExitIncomplete, "capsule salvage cut.capsule e --unverified", "could have chosen", "perhaps files that are not known")
	sh.ok("test ! -e d/verified; test ! -e e/verified; cmp ten/f07 e/unverified/payload/ten/f07")

	says(exitRejected, "capsule salvage case.capsule none --signer other.key.pub --unverified", "POLICY NOT MET", "other.key.pub has not signed")
	says(exitRejected, "capsule salvage ten/f00 none", "NOTHING SALVAGED")
	sh.ok("test ! -e none")
	sh.harmless(exitRejected, "capsule salvage case.capsule none -i other.key", "no recipient", "--identity")
	sh.harmless(exitError, "capsule salvage case.capsule a", "is not empty")
	sh.harmless(exitError, "capsule salvage ten none", "is a folder, not a capsule")
	sh.harmless(exitError, "capsule salvage case.capsule none --recovery missing.par2", "missing.par2")
	sh.harmless(exitError, "ulimit -f 20; trap '' XFSZ; capsule salvage case.capsule none", "file too large")
}

func TestSalvageShowsNamesAsText(t *testing.T) {
	sh := newShell(t)
	sh.ok(`mkdir odd; echo 'to be damaged' >odd/$'a\e[2Jb\nc'; capsule seal -q odd -o odd.capsule; sed -i 's/to be damaged/TO BE DAMAGED/' odd.capsule`)
	r := sh.run(ui.ExitIncomplete, "capsule salvage odd.capsule out --unverified")
	if all := r.stdout + r.stderr + sh.read("out/salvage.jsonl"); strings.Contains(all, "\x1b") || strings.Contains(all, "b\nc") || !strings.Contains(r.stdout, "[2Jb") {
		t.Errorf("got %q", all)
	}
}

func TestSalvageOfASet(t *testing.T) {
	sh := newShell(t)
	sh.ok(`head -c 17M /dev/urandom >ev/disk; capsule seal -q ev -r self --volume-size 16M -o set; capsule salvage set whole`)
	sh.ok("diff -r ev whole/verified/payload/ev; truncate -s -100 set/index.capsule")
	sh.run(ui.ExitIncomplete, "capsule salvage set/index.capsule a")
	sh.ok("diff -r ev a/verified/payload/ev; rm set/0002.capsule")
	out := sh.run(ui.ExitIncomplete, "capsule salvage set b --unverified --json").stdout
	if !strings.Contains(out, `"lost_volumes":["0002.capsule"],"damaged_volumes":["index.capsule"]`) {
		t.Errorf("got %s", out)
	}
	sh.ok("cmp -n 15M ev/disk b/unverified/payload/ev/disk")
}

func TestSalvageFromS3(t *testing.T) {
	server := startS3(t)
	t.Run("a capsule and a set", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok(sealTenFiles + zeroSector)
		bucket.Put("case.capsule", []byte(sh.read("case.capsule")))
		sh.run(ui.ExitIncomplete, "capsule salvage $B/case.capsule a")
		sh.ok("diff -r -x f05 ten a/verified/payload/ten; capsule seal -q ten -r self --volume-size 16M -o $B/set")
		sh.ok("capsule salvage $B/set/ b; diff -r ten b/verified/payload/ten")
		sh.harmless(exitError, "capsule salvage case.capsule $B/out", "s3://")
	})
}
