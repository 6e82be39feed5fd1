package set_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal/policy"
)

// A damagedSet is a copy of a set, which a test damages and then salvages.
type damagedSet struct {
	*testing.T
	dir, out string
	*capsule.Salvaged
}

func copyToDamage(t *testing.T, dir string) *damagedSet {
	d := &damagedSet{T: t, dir: filepath.Join(t.TempDir(), "set")}
	testenv.Do(os.CopyFS(d.dir, os.DirFS(dir)))
	return d
}

func (d *damagedSet) edit(name string, change func([]byte) []byte) {
	path := filepath.Join(d.dir, name)
	testenv.Do(os.WriteFile(path, change(testenv.Must(os.ReadFile(path))), 0o600))
}

// spoil flips a bit just after the last place that holds text.
func (d *damagedSet) spoil(name, text string) {
	d.edit(name, func(data []byte) []byte {
		data[bytes.LastIndex(data, []byte(text))+len(text)] ^= 0x40
		return data
	})
}

func (d *damagedSet) remove(name string) { testenv.Do(os.Remove(filepath.Join(d.dir, name))) }

func (d *damagedSet) trySalvage(trust *policy.Policy) (err error) {
	d.out = filepath.Join(d.TempDir(), "out")
	d.Salvaged, err = set.Salvage(d.Context(), set.Dir(d.dir), d.out, capsule.SalvageOptions{Options: asRecipient, Unverified: true, Policy: trust})
	return err
}

// want salvages the set, and checks the counts and which members are named as lost or damaged.
func (d *damagedSet) want(verified, unverified int, named ...string) {
	d.Helper()
	testenv.Do(d.trySalvage(nil))
	if d.Verified != verified || d.Unverified != unverified || d.Whole != (len(named) == 0) || !slices.Equal(slices.Concat(d.LostMembers, d.DamagedMembers), named) {
		d.Fatalf("got %+v", d.Salvaged)
	}
}

func (d *damagedSet) read(name string) []byte {
	return testenv.Must(os.ReadFile(filepath.Join(d.out, name)))
}

func (d *damagedSet) item(name string) capsule.SalvagedItem {
	return d.Items[slices.IndexFunc(d.Items, func(it capsule.SalvagedItem) bool { return it.Name == name })]
}

// wantImage checks that an unverified file is right outside the ranges that are reported, which are at most one piece.
func (d *damagedSet) wantImage(image []byte) {
	d.Helper()
	got, damage := d.read("unverified/payload/ev/image"), d.item("payload/ev/image").Damage
	if len(damage) != 1 || damage[0].Length > set.MinVolumeSize || len(got) != len(image) {
		d.Fatalf("got %d bytes, with damage in %v", len(got), damage)
	}
	copy(got[damage[0].Offset:][:damage[0].Length], image[damage[0].Offset:])
	if !bytes.Equal(got, image) {
		d.Errorf("the file is wrong outside %v", damage)
	}
}

func TestSalvageOfVolumes(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs three volumes")
	}
	source, image := filepath.Join(t.TempDir(), "ev"), noise(34*mebibyte)
	testenv.WriteFiles(source, map[string]string{"a.log": "two names", "image": string(image), "z/last.log": "last"})
	testenv.Do(os.Link(filepath.Join(source, "a.log"), filepath.Join(source, "z", "twin.log")))
	plain := seal(t, capsule.SealOptions{}, evidence.Path(source))
	key := manifest.PublicKey(originator[32:])

	t.Run("whole", func(t *testing.T) {
		d := copyToDamage(t, plain)
		d.want(4, 0)
		wantSameTree(t, filepath.Join(d.out, "verified", "payload", "ev"), source)
		first, twin := testenv.Must(os.Stat(d.out+"/verified/payload/ev/a.log")), testenv.Must(os.Stat(d.out+"/verified/payload/ev/z/twin.log"))
		if !os.SameFile(first, twin) || !d.Listed || d.Originator != key || len(d.Signers) != 1 {
			t.Errorf("got %+v", d.Salvaged)
		}
		if err := d.trySalvage(&policy.Policy{Allowlist: []manifest.PublicKey{{1}}}); !errors.Is(err, capsule.ErrUntrusted) {
			t.Errorf("with another key: %v", err)
		}
	})
	t.Run("a volume is lost", func(t *testing.T) {
		d := copyToDamage(t, plain)
		d.remove("0002.capsule")
		d.want(3, 1, "0002.capsule")
		d.wantImage(image)
		if d.Listed || !strings.Contains(string(d.read("salvage.jsonl")), `{"path":"0002.capsule","state":"lost"`) {
			t.Errorf("got %+v", d.Salvaged)
		}
	})
	t.Run("a piece is damaged", func(t *testing.T) {
		d := copyToDamage(t, plain)
		d.spoil("0002.capsule", string(image[20*mebibyte:][:32]))
		d.want(3, 1, "0002.capsule")
		d.wantImage(image)
	})
	t.Run("the index stands in for envelopes, and the last piece for all records", func(t *testing.T) {
		d := copyToDamage(t, plain)
		d.spoil("0001.capsule", `"signature": "`)
		d.edit("0002.capsule", func(data []byte) []byte { return data[:bytes.Index(data, []byte("x-evidence/inventory.jsonl"))-30] })
		d.edit("0003.capsule", func(data []byte) []byte { return data[:bytes.Index(data, []byte("provenance/envelope.json"))-30] })
		d.want(4, 0, "0001.capsule", "0002.capsule", "0003.capsule")
		if !bytes.Equal(d.read("verified/payload/ev/image"), image) {
			t.Error("the image differs")
		}
		d.remove(set.IndexName)
		testenv.Do(d.trySalvage(nil))
		if d.Verified > 0 {
			t.Errorf("without the index: %+v", d.Salvaged)
		}
	})
	t.Run("a volume is a stranger's", func(t *testing.T) {
		d := copyToDamage(t, plain)
		sealOne(filepath.Join(d.dir, "0002.capsule"), capsule.SealOptions{Signer: testKey("stranger")}, evidence.Bytes("ev/forged", []byte("forged")))
		d.want(3, 2, "0002.capsule")
		d.remove(set.IndexName)
		d.want(3, 2, set.IndexName, "0002.capsule")
		if d.item("payload/ev/forged").State != capsule.StateUnverified || len(d.Signers) != 1 || d.Signers[0].Key != key {
			t.Errorf("got %+v", d.Salvaged)
		}
	})
	t.Run("encrypted and compressed", func(t *testing.T) {
		image := slices.Clone(image)
		for at := 0; at < len(image); at += mebibyte {
			clear(image[at:][:mebibyte/16])
		}
		d := copyToDamage(t, seal(t, capsule.SealOptions{Recipients: recipients, Compress: true}, evidence.Bytes("ev/image", image)))
		d.edit("0001.capsule", func(data []byte) []byte { return data[:len(data)-1500] })
		d.edit(set.IndexName, func(data []byte) []byte { return data[:len(data)-100] })
		d.want(1, 0, set.IndexName, "0001.capsule")
		d.edit("0002.capsule", func(data []byte) []byte { return slices.Replace(data, 3*mebibyte, 3*mebibyte+8, make([]byte, 8)...) })
		d.want(0, 1, set.IndexName, "0001.capsule", "0002.capsule")
		d.wantImage(image)
		if got := d.read("unverified/payload/ev/image"); bytes.Count(got, []byte{0}) > bytes.Count(image, []byte{0})+mebibyte {
			t.Error("more than one frame is lost")
		}
	})
}

func TestSalvageOfBoundCapsulesAndShards(t *testing.T) {
	hosts := t.TempDir()
	for _, name := range []string{"web1", "web2"} {
		sealOne(filepath.Join(hosts, name+".capsule"), capsule.SealOptions{}, evidence.Bytes("auth.log", []byte("the log of "+name)))
	}
	testenv.Must(bind(hosts))
	d := copyToDamage(t, hosts)
	d.want(2, 0)
	d.spoil("web2.capsule", "the log of")
	d.want(1, 1, "web2.capsule")
	d.spoil(set.IndexName, `"claims_sha256":"`)
	d.want(1, 1, set.IndexName, "web2.capsule")
	if string(d.read("verified/web1.capsule/payload/auth.log")) != "the log of web1" || d.item("web2.capsule/payload/auth.log").Volume != "web2.capsule" {
		t.Errorf("got %+v", d.Salvaged)
	}

	source, shards, files := filepath.Join(t.TempDir(), "ev"), t.TempDir(), map[string]string{}
	for _, name := range strings.Split("abcdefgh", "") {
		files[name] = name
	}
	testenv.WriteFiles(source, files)
	for number := range 2 {
		testenv.Must(trySeal(shards, set.SealOptions{Shard: capsule.Shard{Number: number + 1, Of: 2}, Run: "night"}, evidence.Options{}, evidence.Path(source)))
	}
	testenv.Must(bind(shards))
	d = copyToDamage(t, shards)
	d.want(8, 0)
	d.remove(set.IndexName)
	d.remove("shard-2-of-2/" + set.IndexName)
	d.want(8, 0, set.IndexName, "shard-2-of-2/"+set.IndexName)
	wantSameTree(t, filepath.Join(d.out, "verified", "payload", "ev"), source)

	d = copyToDamage(t, source)
	if err := d.trySalvage(nil); !errors.Is(err, set.ErrNoSet) {
		t.Errorf("an ordinary folder gave %v", err)
	}
}
