package main

import "testing"

func TestADeepTreeNeedsFewOpenFiles(t *testing.T) {
	sh := newShell(t)
	sh.unprivileged()
	sh.ok(`mkdir deep; (cd deep; mkdir -p $(printf 'd/%.0s' {1..300})
		for i in {1..300}; do cd d; echo $i >f; done
		ln f ../hard; ln -s f link; mkfifo pipe; head -c 3000000 /dev/urandom >big; chmod 500 . ..)`)
	sh.ok("ulimit -n 16; capsule seal deep -r self; GOMAXPROCS=8 capsule extract deep.capsule out")
	sh.ok("diff -r -x pipe deep out/payload/deep; chmod -R u+w deep out")
	// What a failure has staged is removed under the same limit.
	sh.harmless(exitError, "ulimit -n 16 -f 1000; capsule extract deep.capsule failed", "file too large")
}
