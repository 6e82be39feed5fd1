package main

import (
	"net/http"
	"slices"
	"testing"

	"example.com/capsule/internal/testenv/s3test"
)

func TestSetsInS3(t *testing.T) {
	server := startS3(t)

	t.Run("a disk in volumes", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("head -c 18M /dev/urandom >disk; capsule seal - --name sdb -r self --volume-size 16M -o $B/disk7 <disk")
		if keys := bucket.Keys(); !slices.Equal(keys, []string{"disk7/0001.capsule", "disk7/0002.capsule", "disk7/index.capsule"}) {
			t.Fatalf("the bucket holds %q", keys)
		}
		sh.ok("capsule verify $B/disk7 $B/disk7/ $B/disk7/index.capsule; capsule extract $B/disk7 out; cmp disk out/payload/sdb")
		sh.ok("capsule cat $B/disk7 payload/sdb | cmp - disk")
		sh.ok("capsule sign $B/disk7 --role notary; capsule verify $B/disk7 --signer notary=lab.key.pub")
		sh.harmless(exitError, "capsule seal ev --volume-size 16M -o $B/disk7", "new or empty")

		bucket.Remove("disk7/0002.capsule")
		sh.prints("capsule verify $B/disk7 --json || [ $? = 1 ]", `"verdict":"invalid"`, `"volume":"0002.capsule"`)
	})

	t.Run("a capsule from each host", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok(`for host in web1 web2 db1; do
			capsule keygen -o $host; cat $host.pub >>fleet.pub
			capsule seal ev -k $host -r lab.key.pub -o $B/42/$host.capsule
		done`)
		sh.run(exitRejected, "capsule bind $B/42/", "--allowlist")
		sh.ok("capsule bind $B/42/ --allowlist fleet.pub")
		sh.harmless(exitError, "capsule bind $B/42/ --allowlist fleet.pub", "--force")
		sh.prints("capsule verify $B/42/ --signer lab.key.pub --level l3 --json", `"ok":true`, `"members":3`)
		sh.ok("capsule extract $B/42/ out; diff -r ev out/db1.capsule/payload/ev")

		// A store that fails says nothing about the set.
		for passed := range 4 {
			bucket.Inject(s3test.Get, slices.Repeat([]s3test.Fault{s3test.Pass}, passed)...)
			bucket.Inject(s3test.Get, s3test.Refuse(http.StatusForbidden, "AccessDenied", "Access Denied"))
			sh.harmless(exitError, "capsule verify $B/42/", "access is denied")
		}

		bucket.Put("42/web1.capsule", bucket.Get("42/web2.capsule"))
		sh.prints("capsule verify $B/42/ --json || [ $? = 1 ]", `"verdict":"invalid"`, `"volume":"web1.capsule"`)
	})

	t.Run("shards", func(t *testing.T) {
		sh, bucket := newS3Shell(t, server)
		sh.ok("mkdir data; seq 300 | split -l 10 - data/part")
		const seal = "capsule seal data -r self --run dec23 -o $B/data/ --shard "
		sh.ok(seal + "1/3 & " + seal + "3/3; wait $!")
		sh.run(exitRejected, "capsule bind $B/data/", "shard-2-of-3")

		bucket.Inject(s3test.Put, s3test.Pass, s3test.Refuse(http.StatusBadRequest, "QuotaExceeded", "The bucket is full."))
		sh.run(exitError, seal+"2/3", "The bucket is full")
		sh.run(exitRejected, "capsule bind $B/data/", "unfinished")
		sh.ok(seal + "2/3")
		bucket.TakeTraffic()
		sh.ok(seal + "2/3")
		if sent := bucket.TakeTraffic().ByOperation; sent[s3test.Put]+sent[s3test.Delete] > 0 {
			t.Errorf("a finished shard made the requests %v", sent)
		}

		sh.ok("capsule bind $B/data/; for i in 1 2 3; do capsule verify $B/data/ --shard $i/3 --level l3; done")
		sh.ok("capsule extract $B/data/ out; diff -r data out/payload/data")
		sh.ok("capsule rewrap $B/data/ -r self -o $B/next/; capsule diff $B/next/ data")

		damaged := bucket.Get("data/shard-2-of-3/0001.capsule")
		damaged[len(damaged)/2] ^= 1
		bucket.Put("data/shard-2-of-3/0001.capsule", damaged)
		sh.prints("for i in 1 2 3; do capsule verify $B/data/ --shard $i/3 >/dev/null && echo -n 0 || echo -n $?; done", "010")
	})
}
