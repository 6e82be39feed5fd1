package set_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/internal/testenv"
)

// The name of the folder belongs to one of the three shards, which may be one that can see it.
func TestFolderThatSomeShardsCannotSeeMakesTheSetIncomplete(t *testing.T) {
	source := smallTree(t)
	for seeing := 1; seeing <= 3; seeing++ {
		dir := t.TempDir()
		for number := 1; number <= 3; number++ {
			path := source
			if number != seeing {
				path = filepath.Join(t.TempDir(), "ev")
			}
			sealed := testenv.Must(trySeal(dir, shardOptions(number, 3), evidence.Options{KeepGoing: true}, evidence.Path(path)))
			if (sealed.Payload.Faulty == 0) != (number == seeing) {
				t.Errorf("only shard %d sees the folder, and shard %d sealed %+v", seeing, number, sealed.Payload)
			}
		}
		testenv.Must(bind(dir))
		report := verify(t, dir, asRecipient)
		if !slices.Contains(report.Qualifiers, capsule.Incomplete) || len(report.Faulty) != 1 || report.Payload.Faulty != 1 {
			t.Errorf("only shard %d sees the folder: %+v, with the qualifiers %v", seeing, report.Payload, report.Qualifiers)
		}

		out, result, err := tryExtract(t, dir, "payload/ev")
		if err != nil || result.Items.Files != report.Payload.Files || len(result.Shortfalls) != 1 {
			t.Fatalf("extracting the folder: %+v, %v", result, err)
		}
		testenv.Must(os.Stat(filepath.Join(out, "payload/ev")))
		r := testenv.Must(set.Open(t.Context(), set.Dir(dir), asRecipient))
		if folder := testenv.Must(r.Find("payload/ev")); folder.Type != evidence.Folder {
			t.Errorf("found %+v", folder)
		}
		testenv.Do(r.Close())
	}
}

func TestBindWarnsOfAShardThatSawNothing(t *testing.T) {
	source, unmounted := smallTree(t), filepath.Join(t.TempDir(), "ev")
	testenv.Do(os.Mkdir(unmounted, 0o755))
	if sealed := testenv.Must(bind(sealShards(t, source, 2))); len(sealed.Warnings) > 0 {
		t.Errorf("full shards: %q", sealed.Warnings)
	}
	if sealed := testenv.Must(bind(sealShards(t, unmounted, 2))); len(sealed.Warnings) != 1 || !strings.Contains(sealed.Warnings[0], "1 of the 2 shards") {
		t.Errorf("one shard has the folder, and the other nothing: %q", sealed.Warnings)
	}
}

func TestWhatEveryShardExcludesIsCountedOnce(t *testing.T) {
	source, dir := smallTree(t), t.TempDir()
	for i := range 3 {
		sealed := testenv.Must(trySeal(dir, shardOptions(i+1, 3), evidence.Options{Exclude: []string{"vacant"}}, evidence.Path(source)))
		if sealed.Payload.Excluded != 1 {
			t.Errorf("shard %d has %+v", i+1, sealed.Payload)
		}
	}
	testenv.Must(bind(dir))
	if payload := verify(t, dir, asRecipient).Payload; payload.Excluded != 1 || payload.Files != 40 {
		t.Errorf("the set has %+v", payload)
	}
	_, _, err := tryExtract(t, dir, "payload/ev/vacant")
	wantError(t, err, fmt.Sprint(evidence.Excluded))
	salvaged := testenv.Must(set.Salvage(t.Context(), set.Dir(dir), filepath.Join(t.TempDir(), "out"), capsule.SalvageOptions{Options: asRecipient}))
	if len(salvaged.Shortfalls) != 1 {
		t.Errorf("salvage reports %v", salvaged.Shortfalls)
	}
}

func TestBindWarnsOfShardsThatNameOneTreeDifferently(t *testing.T) {
	source, dir := smallTree(t), t.TempDir()
	testenv.Must(trySeal(dir, shardOptions(1, 2), evidence.Options{}, evidence.Path(source)))
	testenv.Must(trySeal(dir, shardOptions(2, 2), evidence.Options{}, evidence.Path(source).As("mnt")))
	if warnings := testenv.Must(bind(dir)).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "items of different names") {
		t.Errorf("got %q", warnings)
	}
}

func TestShardsDoNotHideEvidenceInTheirOwnFolder(t *testing.T) {
	source := smallTree(t)
	_, err := trySeal(filepath.Join(source, "3"), shardOptions(1, 2), evidence.Options{}, evidence.Path(source))
	if !errors.Is(err, set.ErrNotEmpty) {
		t.Errorf("into a folder of the evidence: %v", err)
	}
	testenv.Do(os.RemoveAll(filepath.Join(source, "3", "shard-1-of-2")))

	dir := filepath.Join(source, "vacant")
	for number := 1; number <= 2; number++ {
		testenv.Must(trySeal(dir, shardOptions(number, 2), evidence.Options{}, evidence.Path(source)))
	}
	testenv.Must(bind(dir))
	if payload := verify(t, dir, asRecipient).Payload; payload.Files != 40 {
		t.Errorf("into an empty folder: %+v", payload)
	}
}
