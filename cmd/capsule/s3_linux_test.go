package main

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/testenv/s3test"
)

// addBucket gives a shell a bucket of its own, whose address is in $B.
func (sh *shell) addBucket(server *s3test.Server) *s3test.Bucket {
	bucket := server.NewBucket(sh.T)
	sh.env = slices.Concat(sh.env, bucket.Env, []string{"B=s3://" + bucket.Name})
	return bucket
}

// newS3Shell returns a shell with a bucket. It has no temporary folder, since nothing may be
// staged on the disk.
func newS3Shell(t *testing.T, server *s3test.Server) (*shell, *s3test.Bucket) {
	sh := newShell(t)
	sh.env = append(sh.env, "TMPDIR=/nonexistent")
	return sh, sh.addBucket(server)
}

func startS3(t *testing.T) *s3test.Server {
	if testing.Short() {
		t.Skip("runs the real program, where the race detector cannot follow")
	}
	t.Parallel()
	return s3test.Start(t)
}

func TestS3(t *testing.T) {
	server := startS3(t)
	const makeLarge = "head -c 9M /dev/urandom >ev/large.bin; " // two parts

	t.Run("every command takes an object", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		printed := sh.ok(makeLarge + "capsule seal ev -r self --events events.jsonl -o $B/42/a.capsule")
		sh.write("copy.capsule", bucket.Get("42/a.capsule"))
		if sum := sh.ok("sha256sum <copy.capsule | cut -c -64 | tr -d '\n'"); !strings.Contains(printed, sum) {
			t.Errorf("the object has the SHA-256 %s, but seal printed %s", sum, printed)
		}
		sh.prints("capsule verify $B/42/a.capsule copy.capsule --level l3 --json", `"file":"`+bucket.URL("42/a.capsule")+`","ok":true`)
		for _, command := range []string{"ls %s", "chain %s", "cat %s payload/ev/auth.log"} {
			sh.ok(fmt.Sprintf("cmp <(capsule "+command+") <(capsule "+command+")", "$B/42/a.capsule", "copy.capsule"))
		}
		sh.ok("capsule inspect $B/42/a.capsule; capsule extract $B/42/a.capsule out; diff -r ev out/payload/ev; capsule diff $B/42/a.capsule ev")
		sh.ok("capsule verify $B/42/a.capsule --report page.html; grep -q $B/42/a.capsule page.html")
		sh.ok("capsule rewrap $B/42/a.capsule -r self -o $B/b.capsule; capsule verify $B/b.capsule --predecessor $B/42/a.capsule")
		sh.ok("capsule sign copy.capsule --role notary -o $B/c.capsule; capsule sign $B/c.capsule --role witness -o signed.capsule")
		sh.ok("capsule verify signed.capsule --signer notary=lab.key.pub --signer witness=lab.key.pub")
		sh.ok("capsule seal - --name piped -o $B/d.capsule <ev/large.bin; capsule cat $B/d.capsule payload/piped | cmp - ev/large.bin")
		sh.ok(`echo 'Be brief.' >prompt.txt; capsule legacy sie sign prompt.txt --issuer lab -o $B/prompt.sie`)
		sh.write("prompt.sie", bucket.Get("prompt.sie"))
		sh.ok("capsule seal prompt.sie -o $B/e.capsule; capsule legacy verify $B/prompt.sie $B/e.capsule --pubkey lab.key.pub")

		damaged := bucket.Get("42/a.capsule")
		damaged[len(damaged)/2] ^= 1
		bucket.Put("damaged.capsule", damaged)
		sh.run(exitRejected, "capsule verify $B/damaged.capsule")
	})

	t.Run("sign and stamp replace one version only", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		tsa := testenv.NewAuthority(t, testenv.AuthorityOptions{})
		sh.ok("capsule seal ev -o $B/a.capsule; capsule sign $B/a.capsule --role notary; capsule stamp $B/a.capsule --tsa " + tsa.URL)
		sh.prints("capsule verify $B/a.capsule --json --signer notary=lab.key.pub --tsa-cert "+tsa.RootsFile, `"ok":true`)

		sh.ok("capsule sign $B/a.capsule --role witness -o theirs.capsule")
		theirs := []byte(sh.read("theirs.capsule"))
		bucket.Inject(s3test.Put, s3test.After(func() { bucket.Put("a.capsule", theirs) }))
		sh.run(exitError, "capsule sign $B/a.capsule --role approver", "by someone else", "run the command again")
		sh.ok("capsule sign $B/a.capsule --role approver; capsule verify $B/a.capsule --signer witness=lab.key.pub --signer approver=lab.key.pub")
	})

	t.Run("nothing is replaced by accident", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("capsule seal ev -r self -o $B/a.capsule")
		first, key := bucket.Get("a.capsule"), []byte(sh.read("lab.key"))
		bucket.Put("lab.key", key)
		sh.harmless(exitError, "capsule seal ev -o $B/a.capsule", "already exists", "--force")
		sh.harmless(exitError, "capsule rewrap $B/a.capsule -r self -o $B/a.capsule --force", "is also an input")
		sh.harmless(exitError, "capsule seal ev -o $B/lab.key --force", "holds a secret key")
		bucket.Inject(s3test.Put, s3test.After(func() { bucket.Put("raced.capsule", first) }))
		sh.harmless(exitError, "capsule seal ev -o $B/raced.capsule", "already exists", "--force")
		if !bytes.Equal(bucket.Get("a.capsule"), first) || !bytes.Equal(bucket.Get("raced.capsule"), first) || !bytes.Equal(bucket.Get("lab.key"), key) {
			t.Error("an object has changed")
		}
		sh.ok("capsule seal lab.key -o $B/a.capsule --force; capsule seal ev -o $B/a.capsule --force; capsule cat $B/a.capsule payload/ev/auth.log")
	})

	t.Run("a host that may only write", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		bucket.AllowOnly("s3:PutObject", "s3:AbortMultipartUpload")
		sh.env = append(sh.env, bucket.Env...)
		sh.ok(makeLarge + "capsule seal ev -o $B/a.capsule; capsule seal skill -o $B/b.capsule --force")
		sh.harmless(exitError, "capsule seal ev -o $B/a.capsule", "already exists")
		sh.harmless(exitError, "capsule seal skill -o $B/a.capsule --force", "cannot be read, so it may hold a secret key")
		sh.harmless(exitError, "capsule verify $B/a.capsule", "access is denied", "s3:GetObject")
	})

	t.Run("a mistake gets a sentence, and exit 2", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("capsule seal ev -o $B/a.capsule")
		for script, message := range map[string]string{
			"AWS_ACCESS_KEY_ID= capsule verify $B/a.capsule":                  "found no credentials",
			"AWS_ACCESS_KEY_ID= capsule seal ev -o $B/b.capsule":              "found no credentials",
			"AWS_REGION=ap-south-1 capsule seal ev -o $B/b.capsule":           "set AWS_REGION to " + s3test.Region,
			"capsule seal ev -o s3://no-such-bucket/b.capsule":                `there is no bucket "no-such-bucket"`,
			"capsule verify $B/none.capsule":                                  "there is no such object",
			"capsule seal ev -o $B/42/":                                       "is a folder",
			"capsule verify --json s3://id:$AWS_SECRET_ACCESS_KEY@cases/a":    "cannot hold credentials",
			"capsule seal ev --output=s3://id:$AWS_SECRET_ACCESS_KEY@cases/a": "cannot hold credentials",
			"capsule extract $B/a.capsule $B/out":                             "a local path is needed",
			"capsule diff $B/a.capsule $B/ev":                                 "a local path is needed",
			"capsule seal $B/a.capsule -o b.capsule":                          "a local path is needed",
			"capsule verify $B/a.capsule --policy $B/policy.json":             "a local path is needed",
		} {
			if r := sh.harmless(exitError, script, message); strings.Contains(r.stderr, s3test.SecretKey) {
				t.Errorf("%s shows the secret key: %s", script, r.stderr)
			}
		}
		if keys := bucket.Keys(); len(keys) != 1 {
			t.Errorf("the bucket holds %q", keys)
		}
	})

	t.Run("a bad network is never a verdict", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		bucket.Inject(s3test.PutPart, s3test.Throttle, s3test.Drop)
		bucket.Inject(s3test.Complete, s3test.LoseAnswer)
		sh.ok(makeLarge + "capsule seal ev -r self -o $B/a.capsule")
		bucket.Inject(s3test.Get, s3test.Pass, s3test.Halfway(s3test.Drop), s3test.Throttle)
		sh.ok("capsule verify $B/a.capsule --level l3")

		// Whichever request fails, the capsule is not called invalid, and nothing is extracted.
		bucket.TakeTraffic()
		sh.ok("capsule extract $B/a.capsule whole")
		for passed := range min(bucket.TakeTraffic().Requests, 5) {
			bucket.Inject(s3test.Get, slices.Repeat([]s3test.Fault{s3test.Pass}, passed)...)
			bucket.Inject(s3test.Get, s3test.Answer(http.StatusBadGateway, ""))
			sh.run(exitError, "AWS_MAX_ATTEMPTS=1 capsule extract $B/a.capsule out", "cannot read")
			sh.ok("test ! -e out")
		}
		bucket.Inject(s3test.Get, s3test.Pass, s3test.After(func() { bucket.Put("a.capsule", make([]byte, 10<<20)) }))
		sh.harmless(exitError, "capsule verify $B/a.capsule", "was replaced or removed")
	})

	t.Run("an interrupt aborts the upload", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok(makeLarge)
		seal := sh.command("exec capsule seal ev -o $B/a.capsule")
		started := make(chan *os.Process, 1)
		bucket.Inject(s3test.PutPart, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			testenv.Do((<-started).Signal(syscall.SIGTERM))
			s3test.Stall(w, r, server)
		})
		testenv.Do(seal.Start())
		started <- seal.Process
		if err := seal.Wait(); seal.ProcessState.ExitCode() != int(exitInterrupted) {
			t.Errorf("got %v", err)
		}
		if keys, uploads := bucket.Keys(), bucket.UnfinishedUploads("a.capsule"); len(keys) > 0 || uploads > 0 {
			t.Errorf("left the objects %q and %d uploads", keys, uploads)
		}
	})

	t.Run("many small files take few requests", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("mkdir many; head -c $((9000 * 4096)) /dev/zero | split -b 4096 -a 4 - many/; capsule seal many -r self -o $B/a.capsule")
		bucket.TakeTraffic()
		sh.ok("capsule verify $B/a.capsule --level l3")
		traffic := bucket.TakeTraffic()
		t.Logf("%d requests for %d MiB", traffic.Requests, traffic.Downloaded>>20)
		if traffic.Requests > 100 {
			t.Error("want at most 100 requests")
		}
	})

	t.Run("other commands never load the configuration", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.env = append(sh.env, "AWS_PROFILE=missing")
		sh.ok("capsule seal ev; capsule verify ev.capsule; mkdir s3:; capsule seal ev -o ./s3://a.capsule; capsule verify s3:/a.capsule")
		sh.harmless(exitError, "capsule verify $B/a.capsule", `there is no AWS profile "missing"`)
		if n := bucket.TakeTraffic().Requests; n > 0 {
			t.Errorf("%d requests", n)
		}
	})
}
