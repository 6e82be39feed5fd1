package set_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/internal/testenv"
)

// The sets in this file are properly signed, by a sealer who does not keep to the rules.

// forgeIndex signs for the named members, whatever they are.
func forgeIndex(dir string, index capsule.SetIndex, names ...string) {
	for _, name := range names {
		path := filepath.Join(dir, name)
		isSet := testenv.Must(os.Stat(path)).IsDir()
		if isSet {
			path = filepath.Join(path, set.IndexName)
		}
		data := testenv.Must(os.ReadFile(path))
		outline := testenv.Must(capsule.ReadOutline(context.Background(), bytes.NewReader(data), int64(len(data))))
		index.Members = append(index.Members, capsule.SetMember{Name: name, ID: outline.ID, ClaimsHash: outline.ClaimsHash, IsSet: isSet})
	}
	sealOne(filepath.Join(dir, set.IndexName), capsule.SealOptions{Index: &index})
}

var forgedID = capsule.SetID{1}

// forgeVolumes makes a set with one volume for each collection.
func forgeVolumes(t *testing.T, collections ...func(seal func(*evidence.Collection))) string {
	dir := t.TempDir()
	var names []string
	for _, collect := range collections {
		collect(func(items *evidence.Collection) {
			names = append(names, fmt.Sprintf("%04d.capsule", len(names)+1))
			var out bytes.Buffer
			opts := capsule.SealOptions{Signer: originator, Volume: &capsule.Volume{Set: forgedID, Number: len(names)}}
			testenv.Must(capsule.SealTo(t.Context(), &out, capsule.Contents{Payload: items}, opts))
			testenv.WriteFiles(dir, map[string]string{names[len(names)-1]: out.String()})
		})
	}
	forgeIndex(dir, capsule.SetIndex{Kind: capsule.SetOfVolumes, ID: forgedID}, names...)
	return dir
}

func whole(source evidence.Source) func(func(*evidence.Collection)) {
	return func(seal func(*evidence.Collection)) {
		seal(testenv.Must(evidence.Collect(context.Background(), evidence.Options{}, source)))
	}
}

// somePieces divides content into three pieces, and seals those whose numbers are in wanted.
func somePieces(content []byte, wanted string) func(func(*evidence.Collection)) {
	return func(seal func(*evidence.Collection)) {
		ctx, number := context.Background(), 0
		walker := testenv.Must(evidence.NewWalker(evidence.Options{}, evidence.Bytes("image", content)))
		testenv.Do(walker.Divide(ctx, evidence.VolumeOptions{Room: 2 * mebibyte, MaxItems: 10}, func(items *evidence.Collection) error {
			number++
			if strings.Contains(wanted, fmt.Sprint(number)) {
				seal(items)
				return nil
			}
			_, err := capsule.SealTo(ctx, new(bytes.Buffer), capsule.Contents{Payload: items}, capsule.SealOptions{Signer: originator})
			return err
		}))
	}
}

func TestVolumesThatDoNotMakeOneTree(t *testing.T) {
	outside := t.TempDir()
	link := func() evidence.Source {
		return evidence.FS(".", fstest.MapFS{"x": {Mode: fs.ModeSymlink, Data: []byte(outside)}})
	}
	file := func(name string) func(func(*evidence.Collection)) { return whole(evidence.Bytes(name, []byte("x"))) }
	image := noise(4 * mebibyte)
	changed := bytes.Clone(image)
	changed[0] ^= 1
	if report := verify(t, forgeVolumes(t, somePieces(image, "123"), file("x")), capsule.Options{}); report.Set.Members != 4 || report.Verdict != capsule.Valid {
		t.Fatalf("an honest set of %d: %v", report.Set.Members, report.Problems)
	}
	for _, c := range []struct{ name, dir, want string }{
		{"a file through a link", forgeVolumes(t, whole(link()), file("x/planted")), "0002.capsule:conflicting_item"},
		{"a link over a folder", forgeVolumes(t, file("x/planted"), whole(link())), "0002.capsule:conflicting_item"},
		{"one name twice", forgeVolumes(t, file("x"), file("x")), "0002.capsule:conflicting_item"},
		{"pieces over a file", forgeVolumes(t, file("image"), somePieces(image, "123")), "0002.capsule:conflicting_item"},
		{"no first piece", forgeVolumes(t, somePieces(image, "23")), "0001.capsule:missing_piece"},
		{"no middle piece", forgeVolumes(t, somePieces(image, "13")), "0002.capsule:missing_piece"},
		{"no last piece", forgeVolumes(t, somePieces(image, "12")), "index.capsule:missing_piece"},
		{"a piece twice", forgeVolumes(t, somePieces(image, "12"), somePieces(image, "23")), "0003.capsule:missing_piece"},
		{"a piece of another file", forgeVolumes(t, somePieces(changed, "1"), somePieces(image, "23")), "0003.capsule:inventory_mismatch"},
	} {
		t.Run(c.name, func(t *testing.T) { wantRefused(t, c.dir, c.want) })
	}
	if planted := list(outside); len(planted) > 0 {
		t.Errorf("outside the destination: %v", planted)
	}
}

func TestIndexThatListsTheWrongThings(t *testing.T) {
	volumes := forgeVolumes(t, whole(evidence.Bytes("a", nil)), whole(evidence.Bytes("b", nil)))
	forgeIndex(volumes, capsule.SetIndex{Kind: capsule.SetOfVolumes, ID: forgedID}, "0002.capsule")
	wantRefused(t, volumes, "0002.capsule:wrong_member")
	forgeIndex(volumes, capsule.SetIndex{Kind: capsule.SetOfCapsules}, "0001.capsule")
	wantRefused(t, volumes, "0001.capsule:wrong_member")

	shards := sealShards(t, smallTree(t), 3)
	forgeIndex(shards, capsule.SetIndex{Kind: capsule.SetOfVolumes, Run: "dec23"}, "shard-1-of-3", "shard-2-of-3")
	wantRefused(t, shards, "shard-1-of-3/index.capsule:wrong_member shard-2-of-3/index.capsule:wrong_member")

	hosts := t.TempDir()
	sealOne(hosts+"/a.capsule", capsule.SealOptions{})
	testenv.Do(os.Link(hosts+"/a.capsule", hosts+"/b.capsule"))
	forgeIndex(hosts, capsule.SetIndex{Kind: capsule.SetOfCapsules}, "a.capsule", "b.capsule")
	wantRefused(t, hosts, "b.capsule:repeated_member")
}

func TestVolumeCannotStandInForAShard(t *testing.T) {
	index := capsule.SetIndex{Kind: capsule.SetOfVolumes, Run: "dec23", Members: []capsule.SetMember{{Name: "shard-1-of-2", IsSet: true}, {Name: "0002.capsule"}}}
	_, err := capsule.Check(t.Context(), capsule.Contents{}, capsule.SealOptions{Signer: originator, Index: &index})
	wantError(t, err, "both volumes and shards")
}

func TestMemberNamesStayInTheirFolder(t *testing.T) {
	for _, name := range []string{"", ".", "..", ".. ", "../a.capsule", "a/b", `a\b`, "/a", "a\x00", "\xff", "index.capsule", "payload", strings.Repeat("a", 256)} {
		index := capsule.SetIndex{Kind: capsule.SetOfCapsules, Members: []capsule.SetMember{{Name: name}}}
		if _, err := capsule.Check(t.Context(), capsule.Contents{}, capsule.SealOptions{Signer: originator, Index: &index}); err == nil {
			t.Errorf("%q was accepted", name)
		}
	}
}

func TestSuccessorWithOtherVolumesIsNoticed(t *testing.T) {
	dir := seal(t, capsule.SealOptions{}, evidence.Bytes("a", []byte("other")))
	otherVolumes := verify(t, dir, capsule.Options{}).Index

	original := seal(t, capsule.SealOptions{}, evidence.Bytes("a", []byte("first")))
	data := testenv.Must(os.ReadFile(filepath.Join(original, set.IndexName)))
	index := testenv.Must(capsule.Open(t.Context(), bytes.NewReader(data), int64(len(data)), capsule.Options{AllowIndex: true}))
	var successor bytes.Buffer
	testenv.Must(capsule.RewrapTo(t.Context(), &successor, index, capsule.RewrapOptions{SealOptions: capsule.SealOptions{Signer: originator, Index: otherVolumes}}))
	testenv.WriteFiles(dir, map[string]string{set.IndexName: successor.String()})

	lineage := verify(t, dir, capsule.Options{}).Lineage(verify(t, original, capsule.Options{}))
	if !slices.Contains(lineage.Qualifiers(), capsule.ChangedInCustody) {
		t.Errorf("the lineage is %+v", lineage)
	}
}
