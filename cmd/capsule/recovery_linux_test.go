package main

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

// newProtectedShell has the encrypted capsule "ev.capsule" with its recovery data, a copy of it
// named "original", and the command "zero FILE SECTOR [COUNT]".
func newProtectedShell(t *testing.T, programs ...string) *shell {
	t.Helper()
	sh := newShell(t, programs...)
	sh.write("functions", []byte(`zero() { dd if=/dev/zero of="$1" bs=4096 seek="$2" count="${3:-1}" conv=notrunc status=none; }`))
	// The threads of par2 spin, which takes minutes on a busy machine.
	sh.env = append(sh.env, "BASH_ENV="+sh.dir+"/functions", "OMP_NUM_THREADS=1")
	sh.ok("head -c 300000 /dev/urandom >ev/big; capsule seal ev -r notary.key.pub; cp ev.capsule original")
	sh.prints("capsule protect ev.capsule", `protected by "ev.capsule.par2"`)
	return sh
}

func TestProtectAndRepair(t *testing.T) {
	sh := newProtectedShell(t)
	sh.harmless(exitOK, "capsule repair -q ev.capsule -o out", "needs no repair")
	sh.ok("zero ev.capsule 20; truncate -s -100 ev.capsule; cp ev.capsule damaged")
	sh.run(exitRejected, "capsule verify ev.capsule", "repair", "salvage")
	sh.harmless(exitRejected, "capsule extract ev.capsule dir -i notary.key", "repair", "salvage")
	sh.harmless(exitRejected, "capsule protect ev.capsule --force", "is not protected")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out --signer stranger.key.pub", "POLICY NOT MET")

	sh.prints("capsule repair ev.capsule -o out --signer lab.key.pub", "out: VALID (L2)", "originator")
	sh.ok("cmp out original; cmp ev.capsule damaged")
	sh.harmless(exitError, "capsule repair ev.capsule -o out", "already exists")
	sh.prints("capsule repair ev.capsule -o out --force --json", `"ok":true`, `"repaired":true,"output":"out"`, `"files":["ev.capsule.par2"]`)

	sh.ok("rm out; zero ev.capsule 30 10")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out", "recovery slices, and the data holds 3", "capsule salvage ev.capsule")
	if out := sh.run(exitRejected, "capsule repair ev.capsule -o out --json").stdout; !strings.Contains(out, `"ok":false`) || !strings.Contains(out, `"repaired":false`) {
		t.Errorf("after too much damage: %s", out)
	}
}

func TestProtectAndRepairRefuseMistakes(t *testing.T) {
	sh := newProtectedShell(t)
	sh.harmless(exitError, "capsule protect ev.capsule", "already exists", "--force")
	sh.harmless(exitError, "capsule protect ev.capsule -o ./ev.capsule --force", "the same file as the input")
	sh.harmless(exitError, "capsule protect ev.capsule -o lab.key --force", "secret key")
	sh.harmless(exitError, "capsule protect ev.capsule original -o both", "one capsule")
	sh.harmless(exitError, "capsule protect - <ev.capsule", "has no name")
	sh.harmless(exitError, "capsule protect --check --force ev.capsule", "writes nothing")
	for _, percent := range []string{"0", "-5", "101", "five", "NaN", "1e1", "0x10", "1_0", "5%%"} {
		sh.harmless(exitError, "capsule protect original --redundancy="+percent, "is not a percentage")
	}
	sh.harmless(exitError, "ulimit -f 8; capsule protect original", "file too large")

	sh.ok("zero ev.capsule 20; cp ev.capsule alone; capsule seal skill; capsule protect skill.capsule")
	sh.harmless(exitError, "capsule repair ev.capsule", "needs an output")
	sh.harmless(exitError, "capsule repair ev.capsule -o ev.capsule --force", "the same file as the input")
	sh.harmless(exitError, "capsule repair ev.capsule -o ev.capsule.par2 --force", "the same file as the input")
	sh.harmless(exitError, "capsule repair alone -o out", `"alone.par2" does not exist`, "--recovery", "salvage")
	sh.harmless(exitError, "capsule repair ev.capsule -o out --recovery missing", "no such file")
	sh.harmless(exitError, "ulimit -f 8; capsule repair ev.capsule -o out", "file too large")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out --recovery lab.key.pub", "no intact PAR 2.0 packet")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out --recovery skill.capsule.par2", "has the id")
	sh.ok("truncate -s 100000 alone")
	sh.harmless(exitRejected, "capsule repair alone -o out --recovery skill.capsule.par2", `"skill.capsule"`)
}

func TestProtectGoesOnAfterAFailure(t *testing.T) {
	sh := newProtectedShell(t)
	sh.ok("chmod 600 original; cp original ./-dash")
	out := sh.run(exitError, "capsule protect --json --redundancy 12.5% -- events.jsonl missing original -dash").stdout
	if strings.Count(out, `"ok":false`) != 2 || strings.Count(out, `"ok":true`) != 2 {
		t.Errorf("got:\n%s", out)
	}
	sh.prints("stat -c %a original.par2", "600")
	sh.ok("capsule protect --check -- original -dash; test ! -e events.jsonl.par2")
}

func TestSigningMakesRecoveryDataStale(t *testing.T) {
	sh := newProtectedShell(t)
	const sign = "capsule sign ev.capsule --role notary -k notary.key"
	if r := sh.run(exitOK, sign+" -o copy"); strings.Contains(r.stderr, "stale") {
		t.Errorf("signing a copy warns:\n%s", r.stderr)
	}
	sh.ok(sign+" -q", `"ev.capsule.par2" is now stale`, "capsule protect ev.capsule --force")
	sh.harmless(exitOK, "capsule repair -q ev.capsule -o out --accept-older", "needs no repair")

	sh.ok("cp ev.capsule signed; zero ev.capsule 20")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out", `as "notary"`, "--accept-older")
	sh.ok("capsule repair ev.capsule -o out --accept-older; cmp out original", "warning: ", "the repaired capsule lacks")
	sh.ok("cp signed ev.capsule; capsule protect ev.capsule --force; zero ev.capsule 20; capsule repair ev.capsule -o new; cmp new signed")
}

func TestStampingMakesRecoveryDataStale(t *testing.T) {
	sh := newProtectedShell(t)
	stamp := "capsule stamp ev.capsule --tsa " + testenv.NewAuthority(t, testenv.AuthorityOptions{}).URL
	sh.ok(stamp, "is now stale")
	if r := sh.run(exitOK, stamp); strings.Contains(r.stderr, "stale") {
		t.Errorf("a stamp that changes nothing warns:\n%s", r.stderr)
	}
	sh.ok("zero ev.capsule 20")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o out", "lacks the time stamp")
}

func TestAwaitingAndNonstandardCapsulesAreRepaired(t *testing.T) {
	sh := newProtectedShell(t)
	sh.ok("capsule seal ev -o waiting --await notary=notary.key.pub; capsule protect waiting", "still awaits signatures")
	sh.prints("cp waiting whole; zero waiting 20; capsule repair waiting -o out; cmp out whole", "not valid until it has 1 more signature")

	sh.ok("cp " + sourceDir + "/testdata/nonstandard.capsule odd")
	sh.harmless(exitRejected, "capsule protect odd", "--lenient")
	sh.harmless(exitRejected, "capsule repair odd -o fixed", "--lenient")
	sh.ok("capsule protect odd --lenient; capsule protect odd --check --lenient; truncate -s -100 odd; capsule repair odd -o fixed --lenient")
}

func TestProtectCheck(t *testing.T) {
	sh := newProtectedShell(t)
	sh.harmless(exitOK, "capsule protect --check -q ev.capsule")
	sh.prints("capsule protect --check ev.capsule", "ev.capsule: PROTECTED")
	sh.ok("cp ev.capsule.par2 original.data")
	for _, c := range []struct{ change, state, words, hint string }{
		{"rm ev.capsule.par2", "unprotected", "does not exist", "--force"},
		{"zero ev.capsule.par2 5", "unprotected", "damaged or incomplete", "--force"},
		{"capsule sign ev.capsule --role notary", "unprotected", "has changed since", "--force"},
		{"zero ev.capsule 20", "repairable", "lost 8 of its", "capsule repair"},
		{"echo >>ev.capsule", "repairable", "bytes were appended", "capsule repair"},
		{"zero ev.capsule 20 10", "damaged", "that needs 80 recovery slices", "capsule salvage"},
		{"zero ev.capsule 20; rm ev.capsule.par2", "damaged", "does not exist", "capsule salvage"},
	} {
		sh.ok("cp original ev.capsule; cp original.data ev.capsule.par2; " + c.change)
		out := sh.run(exitRejected, "capsule protect --check --json ev.capsule", c.hint).stdout
		if !strings.Contains(out, `"ok":false,"state":"`+c.state+`"`) || !strings.Contains(out, c.words) {
			t.Errorf("after %s: %s", c.change, out)
		}
	}
}

func TestRecoveryOfASet(t *testing.T) {
	sh := newProtectedShell(t)
	sh.ok("for i in 1 2; do capsule seal ev --shard $i/2 --run r -o set; done; capsule bind set")
	// Two shards of a volume and an index each, and the index over them.
	if out := sh.ok("capsule protect set set/shard-1-of-2/0001.capsule"); strings.Count(out, ": protected by") != 5 {
		t.Errorf("got:\n%s", out)
	}
	sh.harmless(exitOK, "capsule verify -q set; capsule protect --check -q set; capsule protect -q set")
	sh.harmless(exitError, "capsule protect set -o one", "beside each")
	sh.harmless(exitError, "capsule repair set -o out", "protect --check set")

	sh.ok("capsule sign set --role notary", "capsule protect set/index.capsule --force")
	sh.run(exitError, "capsule protect set", `index.capsule.par2" already exists`)
	if out := sh.ok("capsule protect set/index.capsule --force"); strings.Count(out, "already protected") != 4 {
		t.Errorf("after signing:\n%s", out)
	}

	for _, file := range []string{"set/shard-2-of-2/0001.capsule", "set/shard-1-of-2/index.capsule", "set/index.capsule"} {
		sh.ok("truncate -s -100 " + file)
		sh.harmless(exitRejected, "capsule protect set --force", "does not verify")
		if out := sh.run(exitRejected, "capsule protect --check -q set").stdout; !strings.HasPrefix(out, file+": DAMAGED, but repairable") {
			t.Errorf("after damage to %s: %s", file, out)
		}
		sh.ok("capsule repair " + file + " -o out; mv out " + file + "; capsule protect --check set")
	}
	sh.ok("rm set/shard-2-of-2/0001.capsule")
	sh.harmless(exitRejected, "capsule protect --check -q set", "missing_member")
}

func TestRecoveryThroughPipes(t *testing.T) {
	sh := newProtectedShell(t)
	sh.ok("capsule protect ev.capsule -o - | cmp - ev.capsule.par2")
	sh.ok("mkdir far; cat ev.capsule | capsule protect - -o far/ev.capsule.par2; cmp far/ev.capsule.par2 ev.capsule.par2")
	sh.ok("capsule repair ev.capsule -o - | cmp - original", "as it is")
	sh.ok("zero ev.capsule 20; cat ev.capsule | capsule repair - --recovery <(cat ev.capsule.par2) -o - | cmp - original", "VALID")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o - --signer stranger.key.pub", "POLICY NOT MET")

	// This one is too large to be staged in memory.
	sh.ok("head -c 17M /dev/urandom | capsule seal - --name x -o large; capsule protect large --redundancy 0.1; cp large whole; zero large 20")
	sh.ok("capsule repair large -o - | cmp - whole")
	sh.harmless(exitError, "TMPDIR=$PWD/missing capsule repair large -o -", "$TMPDIR")
}

func TestRecoveryInS3(t *testing.T) {
	server := startS3(t)
	t.Run("protect, sign and repair", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("head -c 300000 /dev/urandom >ev/big; capsule seal ev -o $B/42/a.capsule; capsule protect $B/42/a.capsule")
		sh.run(exitError, "capsule protect $B/42/a.capsule", "already exists")
		sh.ok("capsule sign $B/42/a.capsule --role notary", "a.capsule.par2\" is now stale")
		sh.ok("capsule protect $B/42/a.capsule --force; capsule protect --check $B/42/a.capsule")

		whole, data := bucket.Get("42/a.capsule"), bucket.Get("42/a.capsule.par2")
		bucket.Put("42/a.capsule", whole[:len(whole)-1000])
		// Without its volume, this recovery data would have no slices.
		bucket.Put("42/a.capsule.par2", data[:100])
		bucket.Put("42/a.capsule.vol00+30.par2", data)
		sh.ok("capsule repair $B/42/a.capsule -o $B/b.capsule")
		if !bytes.Equal(bucket.Get("b.capsule"), whole) {
			t.Error("the repaired object is not the original")
		}
	})

	t.Run("a set", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("capsule seal ev --volume-size 16M -o $B/set/; capsule protect $B/set/; capsule protect --check $B/set")
		if keys := strings.Join(bucket.Keys(), " "); keys != "set/0001.capsule set/0001.capsule.par2 set/index.capsule set/index.capsule.par2" {
			t.Errorf("the bucket holds %s", keys)
		}
	})

	t.Run("a failing store is not damage", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("head -c 600000 /dev/urandom >ev/big; capsule seal ev -o $B/a.capsule; capsule protect $B/a.capsule")
		denied := s3test.Refuse(http.StatusForbidden, "AccessDenied", "Access Denied")
		denyLaterRanges := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if strings.HasPrefix(r.Header.Get("Range"), "bytes=0-") { // which opens an object
				s3test.Pass(w, r, server)
			} else {
				denied(w, r, server)
			}
		}
		for _, command := range []string{"protect --check $B/a.capsule", "repair $B/a.capsule -o out"} {
			bucket.Inject(s3test.Get, slices.Repeat([]s3test.Fault{denyLaterRanges}, 10)...)
			if r := sh.harmless(exitError, "capsule "+command); strings.Contains(r.stderr, "damage") {
				t.Errorf("%s:\n%s", command, r.stderr)
			}
		}
	})
}

func TestRecoveryWorksWithPar2(t *testing.T) {
	sh := newProtectedShell(t, "par2")
	sh.ok("zero ev.capsule 20; truncate -s -100 ev.capsule; par2 repair ev.capsule.par2; cmp ev.capsule original; rm ev.capsule.*")

	const damageAndRepair = "zero ev.capsule 20; capsule repair ev.capsule -o out --force; cmp out original; cp original ev.capsule"
	sh.ok("par2 create -b200 ev.capsule; capsule protect --check ev.capsule; " + damageAndRepair)
	sh.ok("rm ev.capsule.par2; " + damageAndRepair)
	sh.ok("rm *.par2; par2 create -b200 ev.par2 ev.capsule; " + damageAndRepair)
	sh.ok("mkdir far; mv *.par2 far; zero ev.capsule 20; capsule repair ev.capsule -o out --force --recovery far/ev.par2; cmp out original")

	sh.ok("par2 create -b200 both.par2 original out")
	sh.harmless(exitRejected, "capsule repair ev.capsule -o other --recovery both.par2", "covers 2 files")
}
