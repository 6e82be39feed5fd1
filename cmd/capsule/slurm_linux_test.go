package main

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

// clusterSession is what a user of the cluster does. It runs beside a real Slurm.
const clusterSession = `
set -Eeuo pipefail
cd "$1"
trap 'tail -n 20 capsule-*.log >&2; squeue >&2' ERR
wait_until() { for _ in {1..900}; do eval "$1" && return; sleep 0.2; done; echo "gave up on: $1" >&2; false; }
wait_for_all() { wait_until '[[ -z $(squeue -h) ]]'; }
report() { squeue -h -r -t all -j "$(cut -d' ' -f2 ids | paste -sd,)" -o "$1 %j %K %T" | sort; }
export CORES=1 VERIFY_OPTIONS='--signer lab.key.pub --level l3'

./slurm-seal 3 dec23 "the data" "$B/data/" -r self >ids
wait_until '[[ -e stalled ]]'
scancel --full --signal=KILL "$(awk '$1 == "seal" { print $2 }' ids)_2"
wait_for_all
report first

./slurm-seal 3 dec23 "the data" "$B/data/" -r self >ids
wait_for_all
report second

VERIFY_OPTIONS='--signer notary.key.pub' ./slurm-seal --check 1 "$B/data/" >ids
wait_for_all
report untrusted
`

const clusterStates = `first capsule-bind N/A CANCELLED
first capsule-seal 1 COMPLETED
first capsule-seal 2 CANCELLED
first capsule-seal 3 COMPLETED
first capsule-verify 1 CANCELLED
first capsule-verify 2 CANCELLED
first capsule-verify 3 CANCELLED
second capsule-bind N/A COMPLETED
second capsule-seal 1 COMPLETED
second capsule-seal 2 COMPLETED
second capsule-seal 3 COMPLETED
second capsule-verify 1 COMPLETED
second capsule-verify 2 COMPLETED
second capsule-verify 3 COMPLETED
untrusted capsule-verify 1 FAILED
`

func TestSlurmRecipe(t *testing.T) {
	slurm := testenv.Shared(t, "tools/slurm.sh")
	sh := newShell(t, "sbatch", "/usr/sbin/slurmctld", "/usr/sbin/slurmd", "/usr/sbin/munged")
	bucket := sh.addBucket(s3test.Start(t))
	sh.write("session", []byte(clusterSession))
	sh.ok(`mkdir "the data"; seq 300 | split -l 10 - "the data"/part; touch aws-config aws-credentials`)
	sh.ok("cp " + ui.ShellQuote(filepath.Join(testenv.Root, "scripts/slurm-seal")) + " " + ui.ShellQuote(slurm) + " .")
	sh.env = append(sh.env, "AWS_CONFIG_FILE="+sh.dir+"/aws-config", "AWS_SHARED_CREDENTIALS_FILE="+sh.dir+"/aws-credentials")
	sh.unprivileged()

	// Shard 2 hangs once it has written its volume but not its index, so that it is killed there.
	var mu sync.Mutex
	sent := map[string]int{}
	countAndHang := func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		_, key, _ := strings.Cut(r.URL.Path, "/data/")
		mu.Lock()
		sent[key]++
		hang := key == "shard-2-of-3/index.capsule" && sent[key] == 1
		mu.Unlock()
		if hang {
			sh.write("stalled", nil)
			s3test.Stall(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}
	bucket.Inject(s3test.Put, slices.Repeat([]s3test.Fault{countAndHang}, 100)...)

	states := sh.ok("bash slurm.sh bash $PWD/session $PWD")
	if diff := cmp.Diff(clusterStates, states); diff != "" {
		t.Fatal(diff, sh.ok("tail -n 20 capsule-*.log"))
	}
	mu.Lock()
	if diff := cmp.Diff(map[string]int{
		"shard-1-of-3/0001.capsule": 1, "shard-1-of-3/index.capsule": 1,
		"shard-2-of-3/0001.capsule": 2, "shard-2-of-3/index.capsule": 2,
		"shard-3-of-3/0001.capsule": 1, "shard-3-of-3/index.capsule": 1,
		"index.capsule": 1,
	}, sent); diff != "" {
		t.Errorf("only the killed shard should be sealed twice:\n%s", diff)
	}
	mu.Unlock()
	sh.ok(`capsule extract $B/data/ out; diff -r "the data" "out/payload/the data"`)
}
