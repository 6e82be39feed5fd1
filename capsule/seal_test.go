package capsule_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/klauspost/compress/zip"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

// unzipped reads a capsule's outer layer with an independent ZIP reader.
func unzipped(data []byte) map[string][]byte {
	files := map[string][]byte{}
	for _, f := range testenv.Must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		files[f.Name] = testenv.Must(io.ReadAll(testenv.Must(f.Open())))
	}
	return files
}

func decode(data []byte) (o object) {
	testenv.Do(json.Unmarshal(data, &o))
	return o
}

func members(o object) string { return strings.Join(slices.Sorted(maps.Keys(o)), " ") }

func TestSizesAroundEveryBoundary(t *testing.T) {
	fsys := fstest.MapFS{}
	for _, size := range []int{0, 1, 63, 64, 65, 256<<10 - 1, 256 << 10, 1<<20 - 1, 1 << 20, 1<<20 + 1, 2 << 20, 3<<20 + 7} {
		if testing.Short() && size > 1<<20+1 {
			break
		}
		fsys[fmt.Sprint("noise", size)] = &fstest.MapFile{Data: noise(size)}
		fsys[fmt.Sprint("prose", size)] = &fstest.MapFile{Data: prose(size)}
		fsys[fmt.Sprint("zeros", size)] = &fstest.MapFile{Data: make([]byte, size)}
	}
	for _, opts := range []capsule.SealOptions{{}, {Recipients: recipients}, {Compress: true}, {Compress: true, Recipients: recipients}} {
		r := open(mustSeal(collect(evidence.FS("f", fsys), evidence.Reader("stream", bytes.NewReader(prose(2<<20)))), opts))
		for name, f := range fsys {
			it := testenv.Must(r.Find("payload/f/" + name))
			shrinks := !strings.HasPrefix(name, "noise") && len(f.Data) > 100
			if readFile(r, it.Name) != string(f.Data) || len(f.Data) > 100 && it.Compressed != (opts.Compress && shrinks) {
				t.Errorf("%s came back wrong, or compressed is %v", name, it.Compressed)
			}
		}
		if readFile(r, "payload/stream") != string(prose(2<<20)) {
			t.Error("the stream came back wrong")
		}
	}
}

func TestDefaultShapeIsTheOneEveryReaderAccepts(t *testing.T) {
	contents := collect(evidence.Bytes("😀", nil), evidence.Reader("stream", bytes.NewReader(noise(2<<20))))
	contents.Events, contents.Skills = []chain.Event{{Actor: "ai:triage", Action: "read"}}, map[string]capsule.Skill{"s": {"SKILL.md": nil}}
	data := mustSeal(contents, capsule.SealOptions{})
	files := unzipped(data)
	m := decode(files[manifestFile])
	if got := members(m); got != "content_index created_at encryption first_event_hash format id originator participants skill_trust" {
		t.Errorf("manifest members: %s", got)
	}
	if got := string(encode([]any{m["participants"], m["skill_trust"]})); got != `[[{"actor_id":"system:host","label":"","role":"participant"},{"actor_id":"ai:triage","label":"","role":"participant"}],{"s":"unsigned"}]` {
		t.Errorf("participants and skills: %s", got)
	}
	for line := range bytes.Lines(files[chainFile]) {
		if got := members(decode(line)); got != "action actor event_id hash kind payload prev_hash seq target timestamp untrusted_payload_fields" {
			t.Errorf("event members: %s", got)
		}
	}
	var names []string
	for _, f := range testenv.Must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		names = append(names, f.Name)
		flags, version := uint16(0), uint16(10)
		if f.UncompressedSize64 > 1<<20 { // it has a data descriptor
			flags, version = 8, 20
		}
		if f.Flags != flags || f.ReaderVersion != version || len(f.Extra) > 0 {
			t.Errorf("%s has flags %x, version %d and extra fields %x", f.Name, f.Flags, f.ReaderVersion, f.Extra)
		}
	}
	if got := strings.Join(names, " "); got != "chain/events.jsonl manifest.json payload/%F0%9F%98%80 payload/stream program.md provenance/envelope.json skills/s/SKILL.md x-evidence/inventory.jsonl" {
		t.Errorf("the directory lists %s", got)
	}
}

func TestOuterLayerRevealsLittle(t *testing.T) {
	sealOnce := func() []byte {
		contents := collect(evidence.Bytes("hidden-name", []byte("hidden content")))
		contents.Events, contents.Skills = []chain.Event{{Actor: "ai:hidden", Action: "x"}}, map[string]capsule.Skill{"hidden": {"SKILL.md": nil}}
		return mustSeal(contents, capsule.SealOptions{Recipients: recipients, Reproducible: true, Time: time.Unix(1e9, 0)})
	}
	first, second := sealOnce(), sealOnce()
	if m := decode(unzipped(first)[manifestFile]); bytes.Contains(first, []byte("hidden")) || string(encode(m["participants"])) != "[]" {
		t.Errorf("the outer layer says too much: %v", m)
	}
	a, b := decode(unzipped(first)[envelopeFile]), decode(unzipped(second)[envelopeFile])
	for _, member := range []string{"capsule_id", "first_event_hash", "entry_hash"} {
		if a[member] == b[member] {
			t.Errorf("%s follows from the content, so it can confirm a guess", member)
		}
	}
}

func TestReproducible(t *testing.T) {
	dir := t.TempDir()
	testenv.WriteFiles(dir, map[string]string{"a": string(prose(3 << 20)), "b/c": "small", "d": string(noise(2 << 20))})
	sealOn := func(cores int, program string) []byte {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		contents := collect(evidence.Path(dir))
		contents.Program = []byte(program)
		return mustSeal(contents, capsule.SealOptions{Reproducible: true, Time: time.Unix(1e9, 0), Compress: true})
	}
	first := sealOn(1, "one")
	if !bytes.Equal(first, sealOn(8, "one")) {
		t.Error("the same input gave two capsules")
	}
	if open(first).Report.ID == open(sealOn(1, "two")).Report.ID {
		t.Error("different content has the same id")
	}
	for _, member := range []string{"host", "source", "uid", "user", "ctime"} {
		if bytes.Contains(unzipped(first)[inventoryFile], []byte(`"`+member+`"`)) {
			t.Errorf("the inventory has %s", member)
		}
	}
}

func actions(data []byte) (list string, first chain.Hash) {
	testenv.Do(open(data).Events(context.Background(), func(r chain.Record) error {
		if list += " " + testenv.Must(r.Event()).Action; r.Seq == 1 {
			first = r.Hash
		}
		return nil
	}))
	return strings.TrimSpace(list), first
}

func TestEventsOfEverySource(t *testing.T) {
	var linked strings.Builder
	w := chain.NewWriter(&linked, chain.Summary{})
	testenv.Must(w.Append(chain.Event{Actor: "ai:a", Action: "é1"}))
	testenv.Must(w.Append(chain.Event{Actor: "ai:b", Action: "é2"}))
	const unlinked = `{"actor":"ai:a","action":"é1"}` + "\n" + `{"actor":"ai:b","action":"é2"}` + "\n"
	own := []chain.Event{{Actor: "human:analyst", Action: "own"}}
	for _, c := range []struct {
		log     string
		events  []chain.Event
		ownOnly bool
		want    string
	}{
		{linked.String(), own, false, "é1 é2 collection_started own collection_sealed"},
		{unlinked, own, false, "collection_started é1 é2 own collection_sealed"},
		{linked.String(), own, true, "é1 é2 own"},
		{unlinked, nil, true, "é1 é2"},
		{"\n\n\n", own, true, "own"},
		{"\n\n\n", nil, true, "session_ended"},
	} {
		for form, saved := range testenv.Saved(c.log) {
			for _, log := range []io.Reader{bytes.NewReader(saved), bytes.NewBuffer(saved)} { // one can seek, one cannot
				got, first := actions(mustSeal(capsule.Contents{Log: log, Events: c.events}, capsule.SealOptions{Recipients: recipients, OwnEventsOnly: c.ownOnly}))
				if got != c.want || c.log == linked.String() && first != w.Summary().First {
					t.Errorf("%s: got %s, want %s", form, got, c.want)
				}
			}
		}
	}
}

// unread fails the test if the seal gets as far as the payload.
type unread struct{ t *testing.T }

func (u unread) Read([]byte) (int, error) {
	u.t.Error("the payload was read")
	return 0, io.EOF
}

// lookalike returns a key of which some 32 bytes pass for an X25519 key.
func lookalike(part func(ed25519.PrivateKey) []byte) capsule.SealOptions {
	for i := 0; ; i++ {
		key := testKey(fmt.Sprint(i))
		if r, err := crypt.NewRecipient(part(key)); err == nil {
			return capsule.SealOptions{Cosigners: []seal.Signer{{Role: "notary", Key: key}}, Recipients: []crypt.Recipient{r}}
		}
	}
}

func TestSealRefusesBeforeReading(t *testing.T) {
	log := func(text string) capsule.Contents { return capsule.Contents{Log: strings.NewReader(text)} }
	skill := func(id string, s capsule.Skill) capsule.Contents {
		return capsule.Contents{Skills: map[string]capsule.Skill{id: s}}
	}
	linked, _, _ := forge{}.chain()
	anonymous, _, _ := forge{event: drop("actor")}.chain()
	const event = `{"actor":"ai:a","action":"x"}` + "\n"
	try := func(contents capsule.Contents, opts capsule.SealOptions, want string) {
		t.Helper()
		contents.Payload = collect(evidence.Reader("stream", unread{t})).Payload
		_, _, err := trySeal(contents, opts)
		wantError(t, err, want)
	}
	for want, contents := range map[string]capsule.Contents{
		"line 3: the event has no action":       log(event + "\n" + `{"actor":"ai:a"}`),
		"one whole JSON object on each line":    log("{\n" + event[1:]),
		"line 2: this event is linked":          log(event + linked),
		"event 1: the event does not match":     log(strings.Replace(linked, "noted", "faked", 1)),
		`line 1: the actor "" is not`:           log(anonymous),
		"line 1 is neither UTF-8 nor UTF-16":    log(strings.Replace(event, "x", "\xe9", 1)),
		`"ai:b" is not one of the participants`: {Events: []chain.Event{{Actor: "ai:b", Action: "x"}}, Participants: []manifest.Participant{{Actor: "ai:a"}}},
		"is reserved":                           skill("decryption", capsule.Skill{"SKILL.md": nil}),
		"an id is letters":                      skill("../x", capsule.Skill{"SKILL.md": nil}),
		"neither SKILL.md nor skill.json":       skill("s", capsule.Skill{"README.md": nil}),
		"skill.json: not JSON":                  skill("s", capsule.Skill{"skill.json": []byte("{")}),
		"both a file and a folder":              skill("s", capsule.Skill{"SKILL.md": nil, "SKILL.md/x": nil}),
	} {
		try(contents, capsule.SealOptions{}, want)
	}
	for want, opts := range map[string]capsule.SealOptions{
		"cannot be written":      {Version: "0.8"},
		"label is not UTF-8":     {Label: "\xff"},
		"needs a fixed time":     {Reproducible: true},
		"there is no recipient":  {BindManifest: true},
		"is not portable":        {BindManifest: true, Portable: true, Recipients: recipients},
		"given twice":            {Cosigners: []seal.Signer{{Role: seal.Originator, Key: originator}}},
		"nobody could decrypt":   {Recipients: []crypt.Recipient{{}}},
		"a signer's Ed25519 key": lookalike(func(k ed25519.PrivateKey) []byte { return k[32:] }),
		"a signer's secret key":  lookalike(ed25519.PrivateKey.Seed),
	} {
		try(capsule.Contents{}, opts, want)
	}
}

func TestSealNeverWritesWhatVerifyWouldRefuse(t *testing.T) {
	earlier := unzipped(mustSeal(collect(evidence.Bytes("a", nil)), capsule.SealOptions{}))[chainFile]
	_, _, err := trySeal(capsule.Contents{Log: bytes.NewReader(earlier)}, capsule.SealOptions{OwnEventsOnly: true})
	wantError(t, err, "another capsule's inventory")
	_, _, err = trySeal(capsule.Contents{}, capsule.SealOptions{Label: strings.Repeat("x", 17<<20)})
	wantError(t, err, "over its limit")

	contents := collect(evidence.Bytes("a", []byte("x")))
	mustSeal(contents, capsule.SealOptions{})
	_, _, err = trySeal(contents, capsule.SealOptions{})
	wantError(t, err, "serves for one seal")
}

func TestPortable(t *testing.T) {
	files := func(n int) capsule.Contents {
		var sources []evidence.Source
		for i := range n {
			sources = append(sources, evidence.Bytes(fmt.Sprint(i), []byte("x")))
		}
		return collect(sources...)
	}
	const ours = 5 // program, chain, inventory, manifest and envelope
	if _, sealed, err := trySeal(files(10_000-ours), capsule.SealOptions{Portable: true}); err != nil || sealed.Warnings != nil {
		t.Errorf("at the limit: %v, %v", sealed, err)
	}
	_, _, err := trySeal(files(10_001-ours), capsule.SealOptions{Portable: true})
	wantError(t, err, "more than 10,000 entries")
	if _, sealed, err := trySeal(files(10_001-ours), capsule.SealOptions{Recipients: recipients}); err != nil || len(sealed.Warnings) != 1 {
		t.Errorf("over the limit: %v, %v", sealed, err)
	}
}

// failing is an Output that fills up.
type failing struct {
	capsule.Buffer
	writes atomic.Int32
	flip   bool // instead, it stores one write wrongly
}

var errFull = errors.New("disk full")

func (f *failing) WriteAt(p []byte, off int64) (int, error) {
	switch left := f.writes.Add(-1); {
	case f.flip && left == -1:
		p = append([]byte{^p[0]}, p[1:]...)
	case !f.flip && left < 0:
		return 0, errFull
	}
	return f.Buffer.WriteAt(p, off)
}

func TestEveryWriteIsChecked(t *testing.T) {
	large := noise(1<<20 + 1)
	for _, opts := range []capsule.SealOptions{
		{Signer: originator}, {Signer: originator, Recipients: recipients, Compress: true},
		{Signer: originator, Portable: true}, {Signer: originator, Recipients: recipients, Compress: true, Portable: true},
	} {
		for _, flip := range []bool{false, true} {
			// Only a capsule whose headers are filled in afterwards is read back, and each such seal runs to its end.
			if flip && !opts.Portable || opts.Portable && testing.Short() {
				continue
			}
			for writes := int32(0); ; writes++ {
				out := &failing{flip: flip}
				out.writes.Store(writes)
				_, err := capsule.Seal(t.Context(), out, collect(evidence.Bytes("a", large), evidence.Bytes("b", prose(2<<20))), opts)
				if out.writes.Load() >= 0 {
					testenv.Do(err)
					break
				}
				if flip {
					wantError(t, err, "reads back differently")
				} else if !errors.Is(err, errFull) {
					t.Fatalf("after %d writes: %v", writes, err)
				}
			}
		}
	}
}

func TestCancelDoesNotWaitForABlockedStream(t *testing.T) {
	for _, opts := range []capsule.SealOptions{{Signer: originator}, {Signer: originator, Recipients: recipients, Compress: true}} {
		ctx, cancel := context.WithCancel(t.Context())
		r, w := io.Pipe()
		go func() {
			_, _ = w.Write(prose(3 << 20))
			cancel()
		}()
		_, err := capsule.Seal(ctx, new(capsule.Buffer), collect(evidence.Reader("idle", r), evidence.Bytes("next", noise(2<<20))), opts)
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		testenv.Do(w.Close())
	}
}

func TestProgressReachesItsTotal(t *testing.T) {
	reached := map[string]bool{}
	progress := func(stage string, done, total int64) {
		reached[stage] = reached[stage] || total > 0 && done >= total*99/100
	}
	data := mustSeal(collect(evidence.Bytes("a", noise(3<<20))), capsule.SealOptions{Recipients: recipients, Progress: progress})
	verify(t, data, capsule.Options{Identities: asRecipient.Identities, Progress: progress})
	if got := fmt.Sprint(reached); got != "map[decrypting:true finishing:true sealing:true verifying:true]" {
		t.Error(got)
	}
}
