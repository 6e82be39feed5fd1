package recovery

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
	"example.com/capsule/seal"
)

var (
	originator = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	notary     = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
)

func randomBytes(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // it never fails
	return b
}

func sealFile(t *testing.T, content []byte, opts capsule.SealOptions, events ...chain.Event) []byte {
	t.Helper()
	payload := testenv.Must(evidence.Collect(t.Context(), evidence.Options{}, evidence.Bytes("file", content)))
	opts.Signer = originator
	var out bytes.Buffer
	testenv.Must(capsule.SealTo(t.Context(), &out, capsule.Contents{Payload: payload, Events: events}, opts))
	return out.Bytes()
}

func amend(t *testing.T, file []byte, edit func(*capsule.Amendment) error) []byte {
	t.Helper()
	var out bytes.Buffer
	testenv.Must(capsule.AmendTo(t.Context(), &out, bytes.NewReader(file), int64(len(file)), capsule.Options{}, edit))
	return out.Bytes()
}

func signAs(t *testing.T, file []byte, role string) []byte {
	t.Helper()
	return amend(t, file, func(a *capsule.Amendment) error { return a.Sign(seal.Signer{Role: role, Key: notary}) })
}

// anyToken stands in for a time-stamp authority, whose tokens verification does not read.
type anyToken struct{}

func (anyToken) Stamp(context.Context, []byte) ([]byte, error) { return []byte("token"), nil }

func sections(data []byte) []*io.SectionReader {
	return []*io.SectionReader{io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))}
}

func protect(t *testing.T, file []byte, percent float64) []byte {
	t.Helper()
	var out capsule.Buffer
	_, err := Protect(t.Context(), &out, bytes.NewReader(file), int64(len(file)), "a.capsule", ProtectOptions{Redundancy: percent})
	if err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func repair(t *testing.T, file, data []byte, opts RepairOptions) ([]byte, *Result, error) {
	t.Helper()
	var out capsule.Buffer
	result, err := Repair(t.Context(), &out, bytes.NewReader(file), int64(len(file)), sections(data), opts)
	return out.Bytes(), result, err
}

func mustRepair(t *testing.T, want, damaged, data []byte) *Result {
	t.Helper()
	got, result, err := repair(t, damaged, data, RepairOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if !result.Repaired || !bytes.Equal(got, want) {
		t.Fatalf("Repaired is %t, and the result has %d bytes; want the original's %d", result.Repaired, len(got), len(want))
	}
	return result
}

func flipped(data []byte, offsets ...int) []byte {
	data = slices.Clone(data)
	for _, offset := range offsets {
		data[offset] ^= 1
	}
	return data
}

func TestEveryKindOfCapsuleIsRepaired(t *testing.T) {
	content := randomBytes(1, 100_000)
	awaited := []manifest.Signer{{Role: "notary", Key: seal.PublicKey(notary.Public().(ed25519.PublicKey))}}
	capsules := map[string][]byte{
		"plain":     sealFile(t, content, capsule.SealOptions{}),
		"encrypted": sealFile(t, content, capsule.SealOptions{Recipients: []crypt.Recipient{testenv.Must(crypt.IdentityOf(notary)).Recipient()}}),
		"awaiting":  sealFile(t, content, capsule.SealOptions{Awaited: awaited}),
		"nested":    sealFile(t, sealFile(t, content, capsule.SealOptions{}), capsule.SealOptions{}),
	}
	for _, path := range testenv.Must(filepath.Glob(filepath.Join(testenv.Root, "testdata/releases/*/*.capsule"))) {
		capsules[filepath.Base(filepath.Dir(path))+" "+filepath.Base(path)] = testenv.Must(os.ReadFile(path))
	}
	for name, file := range capsules {
		t.Run(name, func(t *testing.T) {
			data, middle := protect(t, file, 15), len(file)/2
			for _, damaged := range [][]byte{
				flipped(file, middle),
				file[:len(file)-100],
				file[:len(file)*9/10],
				flipped(file, 0)[:len(file)-1500],
				slices.Concat(file[:middle], make([]byte, 512), file[middle+512:]),
				slices.Concat([]byte("more bytes than a descriptor has"), file),
				slices.Concat(file, []byte("after")),
			} {
				if result := mustRepair(t, file, damaged, data); len(result.Warnings) > 0 {
					t.Errorf("warnings: %q", result.Warnings)
				}
			}
		})
	}
}

// Damage to the envelope must not pass for a sign of a newer capsule.
func TestAnyByteOfTheEnvelopeCanBeRepaired(t *testing.T) {
	file := signAs(t, sealFile(t, nil, capsule.SealOptions{}), "notary")
	data, step := protect(t, file, 5), 3
	if testing.Short() {
		step = 53
	}
	start, end := bytes.Index(file, []byte(layout.Envelope)), bytes.Index(file, []byte("PK\x01\x02"))
	if end-start < 1000 {
		t.Fatalf("the envelope is not between the bytes %d and %d", start, end)
	}
	for offset := start; offset < end; offset += step {
		mustRepair(t, file, flipped(file, offset), data)
	}
}

func TestAValidCapsuleIsLeftAlone(t *testing.T) {
	file := sealFile(t, randomBytes(1, 1000), capsule.SealOptions{})
	for _, data := range [][]byte{protect(t, file, 100), nil} {
		got, result, err := repair(t, signAs(t, file, "notary"), data, RepairOptions{AcceptOlder: true})
		if err != nil || result.Repaired || len(got) > 0 || len(result.Report.Signers) != 2 {
			t.Errorf("wrote %d bytes, with %+v and %v", len(got), result, err)
		}
	}
}

func TestOlderAndOtherCapsulesAreRefused(t *testing.T) {
	content := randomBytes(1, 20_000)
	file := sealFile(t, content, capsule.SealOptions{})
	signed := signAs(t, file, "notary")
	stamped := amend(t, file, func(a *capsule.Amendment) error { return a.Stamp(t.Context(), anyToken{}, nil) })
	event := chain.Event{Actor: "human:a", Action: "noted", Timestamp: "2026-01-01T00:00:00Z"}
	sameID := func(content []byte) []byte {
		return sealFile(t, content, capsule.SealOptions{OwnEventsOnly: true}, event)
	}

	for name, c := range map[string]struct {
		protected, kept []byte
		want            string
		// needsStructure is set if the kept capsule's envelope could pass for part of the payload.
		needsStructure bool
	}{
		"signed later":      {protected: file, kept: signed, want: `lacks the signature of key`},
		"stamped later":     {protected: file, kept: stamped, want: `lacks the time stamp`},
		"signed otherwise":  {protected: signAs(t, file, "witness"), kept: signed, want: `as "notary"`},
		"signature damaged": {protected: file, kept: flipped(signed, bytes.LastIndex(signed, []byte("notary"))), want: "has 2 signatures, and the repaired one 1"},
		"another capsule":   {protected: sealFile(t, content, capsule.SealOptions{}), kept: file, want: "has the id"},
		"the same id":       {protected: sameID(content), kept: sameID(content[1:]), want: "sealed separately"},
		"its own payload":   {protected: file, kept: sealFile(t, file, capsule.SealOptions{}), want: "has the id"},
		"one that holds it": {protected: sealFile(t, file, capsule.SealOptions{}), kept: file, want: "has the id", needsStructure: true},
	} {
		t.Run(name, func(t *testing.T) {
			data, cut := protect(t, c.protected, 100), c.kept[:len(c.kept)-50]
			damages := map[string][]byte{"content": flipped(c.kept, 10_000), "first header": flipped(c.kept, 0), "directory": cut}
			if !c.needsStructure {
				damages["first header and directory"] = flipped(cut, 0)
			}
			for place, damaged := range damages {
				_, result, err := repair(t, damaged, data, RepairOptions{})
				if !errors.Is(err, ErrOlder) || !strings.Contains(err.Error(), c.want) || result.Repaired {
					t.Errorf("%s: got %v, want %q", place, err, c.want)
				}
				got, result, err := repair(t, damaged, data, RepairOptions{AcceptOlder: true})
				if err != nil || !bytes.Equal(got, c.protected) || !strings.Contains(strings.Join(result.Warnings, "\n"), c.want) {
					t.Errorf("%s, accepted: got %v, with the warnings %q", place, err, result.Warnings)
				}
			}
		})
	}

	t.Run("newer data is welcome", func(t *testing.T) { mustRepair(t, signed, flipped(file, 10_000), protect(t, signed, 30)) })
	t.Run("the newer envelope is lost", func(t *testing.T) {
		damaged := flipped(signed, bytes.LastIndex(signed, []byte(`"signers"`)))
		if warnings := mustRepair(t, file, damaged, protect(t, file, 30)).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0], "longer") {
			t.Errorf("warnings: %q", warnings)
		}
	})
}

func TestAWholeCapsuleIsRebuiltOnlyInPlaceOfNothing(t *testing.T) {
	file := sealFile(t, randomBytes(1, 1000), capsule.SealOptions{})
	data := protect(t, file, 100)
	for _, damaged := range [][]byte{nil, file[:100], make([]byte, len(file))} {
		mustRepair(t, file, damaged, data)
	}
	other := sealFile(t, randomBytes(2, 5000), capsule.SealOptions{})
	if _, _, err := repair(t, other[:2000], data, RepairOptions{}); !errors.Is(err, ErrOlder) {
		t.Errorf("the start of another capsule: got %v, want ErrOlder", err)
	}
}

func TestRefusals(t *testing.T) {
	file := sealFile(t, randomBytes(1, 100_000), capsule.SealOptions{})
	data, damaged := protect(t, file, 5), flipped(file, 50_000)
	for name, c := range map[string]struct {
		file, data []byte
		want       error
		message    string
	}{
		"too much": {file[:50*512], data, ErrTooDamaged, "recovery slices, and the data holds 11"},
		"emptied":  {nil, data, ErrTooDamaged, "are damaged or missing"},
		"foreign":  {damaged, protect(t, sealFile(t, randomBytes(2, 90_000), capsule.SealOptions{}), 5), ErrUnusable, `another file`},
		"no data":  {damaged, []byte("text"), ErrUnusable, "no intact PAR 2.0 packet"},
	} {
		_, result, err := repair(t, c.file, c.data, RepairOptions{})
		if !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.message) || result.Repaired {
			t.Errorf("%s: got %v, want %q", name, err, c.message)
		}
		if _, err := Check(t.Context(), bytes.NewReader(c.file), int64(len(c.file)), sections(c.data), capsule.Options{}); !errors.Is(err, c.want) {
			t.Errorf("%s: Check gives %v", name, err)
		}
	}

	used := new(capsule.Buffer)
	testenv.Must(used.WriteAt([]byte("old"), 0))
	if _, err := Repair(t.Context(), used, bytes.NewReader(damaged), int64(len(damaged)), sections(data), RepairOptions{}); err == nil {
		t.Error("an output that is not empty was accepted")
	}
}

// Whoever can write the recovery data can make it "repair" a file into anything.
func TestForgedRecoveryDataGivesNothing(t *testing.T) {
	file := sealFile(t, randomBytes(1, 100_000), capsule.SealOptions{})
	forged, data := flipped(file, 60_000), new(capsule.Buffer)
	testenv.Must(par2.Create(t.Context(), data, bytes.NewReader(forged), par2.NewPlan("a.capsule", int64(len(forged)), 5), new(pipeline.Meter)))
	_, result, err := repair(t, flipped(file, 50_000), data.Bytes(), RepairOptions{AcceptOlder: true})
	if _, invalid := errors.AsType[*capsule.VerifyError](err); !invalid || result.Repaired {
		t.Errorf("got %v, want a VerifyError", err)
	}
}

// badSector fails every read that touches one byte.
type badSector struct {
	io.ReaderAt
	at int64
}

func (b badSector) ReadAt(p []byte, offset int64) (int, error) {
	if offset <= b.at && b.at < offset+int64(len(p)) {
		return 0, errors.New("input/output error")
	}
	return b.ReaderAt.ReadAt(p, offset)
}

func TestAReadErrorIsDamage(t *testing.T) {
	file := sealFile(t, randomBytes(1, 100_000), capsule.SealOptions{})
	data, size := protect(t, file, 5), int64(len(file))
	for _, at := range []int64{0, 50_000, size - 1500, size - 1} {
		var out capsule.Buffer
		result, err := Repair(t.Context(), &out, badSector{bytes.NewReader(file), at}, size, sections(data), RepairOptions{})
		if err != nil || !bytes.Equal(out.Bytes(), file) {
			t.Fatalf("at %d: not repaired: %v", at, err)
		}
		if result.Lost != 1 || len(result.Warnings) != 1 || !strings.Contains(result.Warnings[0], "input/output error") {
			t.Errorf("at %d: %d lost, with the warnings %q", at, result.Lost, result.Warnings)
		}
	}
}

func TestProtectRefuses(t *testing.T) {
	file := sealFile(t, randomBytes(1, 10_000), capsule.SealOptions{})
	var out capsule.Buffer
	_, err := Protect(t.Context(), &out, bytes.NewReader(flipped(file, 5000)), int64(len(file)), "a", ProtectOptions{})
	if _, invalid := errors.AsType[*capsule.VerifyError](err); !invalid {
		t.Errorf("a damaged capsule: got %v, want a VerifyError", err)
	}
	for _, percent := range []float64{-1, 100.5, math.NaN(), math.Inf(1)} {
		_, err := Protect(t.Context(), &out, bytes.NewReader(file), int64(len(file)), "a", ProtectOptions{Redundancy: percent})
		if err == nil || !strings.Contains(err.Error(), "redundancy") {
			t.Errorf("%v percent: got %v", percent, err)
		}
	}
	if len(out.Bytes()) > 0 {
		t.Error("something was written")
	}
}

func TestCheck(t *testing.T) {
	file := sealFile(t, randomBytes(1, 100_000), capsule.SealOptions{})
	data := protect(t, file, 5)
	for name, c := range map[string]struct {
		file, data              []byte
		valid, matches, damaged bool
	}{
		"sound":        {file, data, true, true, false},
		"stale":        {signAs(t, file, "notary"), data, true, false, false},
		"repairable":   {flipped(file, 50_000), data, false, false, false},
		"data damaged": {file, flipped(data, 100), true, true, true},
	} {
		result, err := Check(t.Context(), bytes.NewReader(c.file), int64(len(c.file)), sections(c.data), capsule.Options{})
		if err != nil || result.valid() != c.valid || result.Matches != c.matches || (result.RecoveryDamage > 0) != c.damaged {
			t.Errorf("%s: got %+v and %v", name, result, err)
		}
	}
}
