package main

import (
	"strings"
	"testing"
)

func TestDiffLeavesOutOnlyTheSetItself(t *testing.T) {
	sh := newShell(t)
	sh.ok(`for i in 1 2; do capsule seal ev --shard $i/2 --run r -o ev/set; done; capsule bind ev/set
		capsule diff ev/set ev; capsule diff ev/set/index.capsule ev; (cd ev/set; capsule diff index.capsule ../../ev)`)
	got := sh.run(exitRejected, "touch ev/set/new ev/set/shard-1-of-2/0002.capsule; capsule diff ev/set ev").stdout
	if want := "added    payload/ev/set/new\nadded    payload/ev/set/shard-1-of-2/0002.capsule\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEveryShardRecordsTheTrueAccessTimeOfALink(t *testing.T) {
	sh := newShell(t)
	sh.ok(`mkdir links; for i in $(seq 12); do ln -s target links/$i; done; touch -h -d @1600000000 links/*
		for i in 1 2; do capsule seal links --shard $i/2 --run r -o set; done; capsule bind set`)
	if times := sh.ok("capsule ls --bodyfile set payload"); strings.Count(times, "|1600000000|1600000000|") != 12 {
		t.Errorf("got %s", times)
	}
}

func TestCapsuleInPlaceOfAnIndexIsPointedOut(t *testing.T) {
	sh := newShell(t)
	sh.ok("mkdir set; capsule seal ev -o set/index.capsule")
	for _, command := range []string{"verify -q", "sign --role notary"} {
		if r := sh.run(exitOK, "capsule "+command+" set/index.capsule"); strings.Count(r.stderr, "has the name of a set's index") != 1 {
			t.Errorf("%s says %q", command, r.stderr)
		}
	}
}

func TestHolesInASetDrawAHint(t *testing.T) {
	newShell(t).ok("truncate -s 40M sparse; capsule seal sparse --volume-size 16M -o set", `such as "payload/sparse" have 40 MiB of holes`)
}

func TestSalvageOfShardsThatDisagreeSaysWhatToDo(t *testing.T) {
	sh := newShell(t)
	sh.ok(`mkdir tree; touch tree/{1..6}; capsule seal tree --shard 1/2 --run r -o set
		rm tree/*; mkdir tree/{1..6}; touch tree/{1..6}/{a,b,c,d}; capsule seal tree --shard 2/2 --run r -o set; capsule bind set`)
	if r := sh.run(exitIncomplete, "capsule salvage set all"); !strings.Contains(r.stdout+r.stderr, "salvaged alone") {
		t.Errorf("got %+v", r)
	}
	sh.ok("capsule salvage set/shard-2-of-2 one")
}
