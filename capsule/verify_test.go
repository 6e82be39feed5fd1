package capsule_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/chain"
	"example.com/capsule/crypt"
	"example.com/capsule/internal/testenv"
)

// Only ZIP fields that carry nothing, such as times and modes, may change unnoticed.
func TestNoDamageChangesWhatIsRead(t *testing.T) {
	if testing.Short() {
		t.Skip("verifies some 20,000 capsules")
	}
	for _, to := range [][]crypt.Recipient{nil, recipients} {
		data := mustSeal(collect(evidence.Bytes("a.log", prose(200))), capsule.SealOptions{Recipients: to, Compress: true})
		want, unnoticed := open(data), 0
		for i := range data {
			damaged := bytes.Clone(data)
			damaged[i] ^= 1 << (i % 8)
			if verify(t, damaged, asRecipient).Verdict != capsule.Valid {
				continue
			}
			unnoticed++
			got := open(damaged)
			for j, it := range want.Items() {
				if it.Name != envelopeFile && !reflect.DeepEqual(got.Items()[j], it) || !reflect.DeepEqual(got.Report, want.Report) {
					t.Fatalf("damage to byte %d changed %s, and the capsule is valid", i, it.Name)
				}
			}
		}
		if perEntry := 24; unnoticed > perEntry*len(want.Items()) {
			t.Errorf("%d changed bytes went unnoticed", unnoticed)
		}
		for size := range data {
			if verify(t, data[:size], asRecipient).Verdict != capsule.Invalid {
				t.Fatalf("cut to %d bytes, the capsule is not invalid", size)
			}
		}
	}
}

func TestWhatIsNoCapsuleIsNamed(t *testing.T) {
	for content, want := range map[string]string{
		"":                                    "is empty",
		string(forge{}.build()[:500]):         "cut short",
		"age-encryption.org/v1\n":             "an age file",
		"\x1f\x8b\x08":                        "gzip",
		strings.Repeat("\x00", 257) + "ustar": "tar archive",
		"<!doctype html>":                     "web page",
		"hello\n":                             "plain text",
	} {
		if r := verify(t, []byte(content), capsule.Options{}); codes(r) != "container/not_a_zip" || !strings.Contains(r.Problems[0].Message, want) {
			t.Errorf("want %q: %v", want, r.Problems)
		}
	}
}

func TestProblemsAreCappedAndOrdered(t *testing.T) {
	f := forge{files: map[string]string{}, packed: func(files map[string]string) {
		for name := range files {
			if strings.HasPrefix(name, "payload/f") {
				files[name] = "changed"
			}
		}
	}}
	for i := range 10_050 {
		f.files[fmt.Sprintf("payload/f%05d", i)] = ""
	}
	r := verify(t, f.build(), capsule.Options{Workers: 5})
	if len(r.Problems) != 10_000 || r.MoreProblems != 50 {
		t.Fatalf("%d problems and %d more", len(r.Problems), r.MoreProblems)
	}
	for i, p := range r.Problems {
		if p.Path != fmt.Sprintf("payload/f%05d", i) {
			t.Fatalf("problem %d is about %s", i, p.Path)
		}
	}
}

func TestKeysAreAskedForOnlyWhenNeeded(t *testing.T) {
	plain, encrypted := forge{}.build(), forge{inner: &forge{}}.build()
	asked := 0
	opts := capsule.Options{Level: capsule.L3, FindIdentities: func() ([]*crypt.Identity, error) { asked++; return nil, nil }}
	if r := verify(t, plain, opts); r.Verdict != capsule.Valid || asked != 0 {
		t.Errorf("a plain capsule at L3: %s, asked %d times", r.Verdict, asked)
	}
	if r, err := capsule.Verify(t.Context(), bytes.NewReader(encrypted), int64(len(encrypted)), opts); r != nil || !errors.Is(err, capsule.ErrNoIdentity) || asked != 1 {
		t.Errorf("without a key: %v, %v", r, err)
	}
	stranger := capsule.Options{Identities: []*crypt.Identity{testenv.Must(crypt.IdentityOf(notary))}}
	r, err := capsule.Verify(t.Context(), bytes.NewReader(encrypted), int64(len(encrypted)), stranger)
	if !errors.Is(err, crypt.ErrNoMatch) || r.Verdict != capsule.Unsupported || !reflect.DeepEqual(r.Recipients, recipients) || r.Signatures() != nil {
		t.Errorf("with the wrong key: %+v, %v", r, err)
	}
	damaged := forge{inner: &forge{}, packed: func(files map[string]string) { files[blobFile] += "x" }}.build()
	if got := codes(verify(t, damaged, stranger)); got != "encrypted_blob/hash_mismatch" {
		t.Errorf("the wrong key hides damage: %s", got)
	}
}

// shifting is a capsule that changes, or fails, after some number of reads.
type shifting struct {
	mu            sync.Mutex
	before, after []byte
	reads         int
	err           error
}

func (s *shifting) ReadAt(p []byte, off int64) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reads--; s.reads >= 0 {
		return bytes.NewReader(s.before).ReadAt(p, off)
	} else if s.err != nil {
		return 0, s.err
	}
	return bytes.NewReader(s.after).ReadAt(p, off)
}

func TestFailedReadIsNoVerdict(t *testing.T) {
	data := mustSeal(collect(evidence.Bytes("a.log", prose(2<<20))), capsule.SealOptions{Recipients: recipients, Compress: true})
	for _, fault := range []error{errors.New("bad sector"), io.ErrUnexpectedEOF, io.EOF} {
		for reads := 0; ; reads++ {
			src := &shifting{before: data, reads: reads, err: fault}
			r, err := capsule.Verify(t.Context(), src, int64(len(data)), asRecipient)
			if src.reads >= 0 {
				break
			} else if r != nil || err == nil {
				t.Fatalf("%v after %d reads: %+v, %v", fault, reads, r, err)
			}
		}
	}
}

func TestExtractReleasesOnlyWhatItChecked(t *testing.T) {
	content := noise(100_000)
	for _, to := range [][]crypt.Recipient{nil, recipients} {
		data := mustSeal(collect(evidence.Bytes("a.bin", content)), capsule.SealOptions{Recipients: to})
		changed := bytes.Clone(data)
		changed[50_000] ^= 1
		refused := 0
		for reads, src := 0, (&shifting{reads: -1}); src.reads < 0; reads++ {
			src = &shifting{before: data, after: changed, reads: reads}
			dir := filepath.Join(t.TempDir(), "out")
			_, err := capsule.Extract(t.Context(), src, int64(len(data)), dir, capsule.ExtractOptions{Options: asRecipient})
			got, _ := os.ReadFile(filepath.Join(dir, "payload/a.bin"))
			if _, statErr := os.Stat(dir); err != nil && errors.Is(statErr, fs.ErrNotExist) {
				refused++
			} else if err != nil || !bytes.Equal(got, content) {
				t.Fatalf("changed after %d reads: %v, and %d bytes were released", reads, err, len(got))
			}
		}
		if refused == 0 {
			t.Error("the change was never seen")
		}
	}
}

// An originator can sign a second inner capsule with the same id and events,
// but a notary's signature on the outer layer is for the first alone.
func TestInnerCapsuleCannotBeSwappedAfterTheTag(t *testing.T) {
	paying := func(amount string) []byte {
		return forge{inner: &forge{files: map[string]string{payloadFile: amount}}, signers: []forgedSigner{{"originator", originator}, {"notary", notary}}}.build()
	}
	signed, other := paying("pay 100"), paying("pay 999")
	swapped := bytes.Replace(signed, unzipped(signed)[blobFile], unzipped(other)[blobFile], 1)
	for reads, src := 0, (&shifting{reads: -1}); src.reads < 0; reads++ {
		src = &shifting{before: signed, after: swapped, reads: reads}
		dir := t.TempDir()
		_, err := capsule.Extract(t.Context(), src, int64(len(signed)), dir, capsule.ExtractOptions{Options: asRecipient})
		if got, _ := os.ReadFile(filepath.Join(dir, payloadFile)); (err == nil) != (string(got) == "pay 100") {
			t.Fatalf("swapped after %d reads: %v, and %q was released", reads, err, got)
		}
	}
}

func TestReaderHoldsItsSecondReadToTheFirst(t *testing.T) {
	for _, size := range []int{1, 4 << 20, 9 << 20} {
		content := noise(size)
		data := mustSeal(collect(evidence.Bytes("a.bin", content)), capsule.SealOptions{})
		r := open(data)
		if readFile(r, "payload/a.bin") != string(content) {
			t.Fatalf("%d bytes read back differently", size)
		}
		data[30+len("payload/a.bin")+size-1] ^= 1
		var got bytes.Buffer
		err := r.Copy(t.Context(), &got, testenv.Must(r.Find("payload/a.bin")))
		if !errors.Is(err, capsule.ErrChanged) || got.Len() == size || !bytes.HasPrefix(content, got.Bytes()) {
			t.Errorf("%d bytes: %v, after releasing %d", size, err, got.Len())
		}
		data[bytes.Index(data, []byte("collection_started"))] ^= 1
		err = r.Events(t.Context(), func(e chain.Record) error { return fmt.Errorf("event %d was released", e.Seq) })
		if !errors.Is(err, capsule.ErrChanged) {
			t.Errorf("events: %v", err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	f.Add(forge{}.build())
	f.Add(forge{inner: &forge{}, zip: func(z *rawZip) { z.zip64 = true }}.build())
	f.Add(mustSeal(collect(evidence.Bytes("a/b", prose(99))), capsule.SealOptions{Compress: true}))
	f.Fuzz(func(t *testing.T, data []byte) {
		if verify(t, data, asRecipient).Verdict != capsule.Valid {
			return
		}
		r := open(data)
		for _, it := range r.Items() {
			if it.Stored() && hexDigest([]byte(readFile(r, it.Name))) != it.SHA256.String() {
				t.Errorf("%s is not what was signed", it.Name)
			}
		}
	})
}

func BenchmarkSealAndVerify(b *testing.B) {
	content := noise(64 << 20)
	seal := func() []byte {
		return mustSeal(collect(evidence.Bytes("a.bin", content)), capsule.SealOptions{Recipients: recipients})
	}
	b.Run("seal", func(b *testing.B) {
		b.SetBytes(int64(len(content)))
		for b.Loop() {
			out := testenv.Must(os.Create(filepath.Join(b.TempDir(), "out")))
			testenv.Must(capsule.Seal(b.Context(), out, collect(evidence.Bytes("a.bin", content)), capsule.SealOptions{Signer: originator, Recipients: recipients}))
			testenv.Do(errors.Join(out.Close(), os.Remove(out.Name())))
		}
	})
	b.Run("verify", func(b *testing.B) {
		data := seal()
		b.SetBytes(int64(len(content)))
		for b.Loop() {
			verify(b, data, asRecipient)
		}
	})
}
