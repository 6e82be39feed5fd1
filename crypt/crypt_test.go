package crypt

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"

	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

func keyOf(key, nonce []byte) *ContentKey {
	k := &ContentKey{stream: &chacha.Stream{Key: [32]byte(key), Nonce: [12]byte(nonce)}}
	k.fresh.Store(true)
	return k
}

func tempFile(t *testing.T) *os.File {
	f := testenv.Must(os.CreateTemp(t.TempDir(), ""))
	t.Cleanup(func() { _ = f.Close() })
	return f
}

// encrypt writes the message in parts of the given size, both as a stream and
// backwards at offsets, which must give the same.
func encrypt(t *testing.T, k *ContentKey, associated, message []byte, part int) []byte {
	var streamed bytes.Buffer
	e := testenv.Must(keyOf(k.stream.Key[:], k.stream.Nonce[:]).encryptTo(associated, &streamed))
	for p := range slices.Chunk(message, part) {
		testenv.Must(e.Write(p))
	}
	testenv.Do(e.Close())

	f := tempFile(t)
	w := testenv.Must(k.encrypt(t.Context(), f, associated))
	for end := len(message); end > 0; end -= part {
		testenv.Must(w.WriteAt(message[max(0, end-part):end], int64(max(0, end-part))))
	}
	testenv.Do(w.Close())
	if !bytes.Equal(streamed.Bytes(), testenv.Must(os.ReadFile(f.Name()))) {
		t.Error("the two writers differ")
	}
	return streamed.Bytes()
}

func decrypt(k *ContentKey, associated, sealed []byte) (*io.SectionReader, error) {
	d, err := k.decrypt(int64(len(sealed)), associated)
	if err != nil {
		return nil, err
	}
	for part := range slices.Chunk(sealed, 11) {
		testenv.Must(d.Write(part))
	}
	return d.Open(bytes.NewReader(sealed))
}

func TestWycheproofAEAD(t *testing.T) {
	for _, c := range testenv.Wycheproof(t, "chacha20_poly1305", 325) {
		if len(c.IV) != chacha20poly1305.NonceSize {
			// The only way in for a nonce is the metadata.
			_, err := ParseMetadata(metadataWithNonce(t, c.IV))
			if c.Result != "invalid" || err == nil {
				t.Errorf("case %d: a nonce of %d bytes was accepted", c.ID, len(c.IV))
			}
			continue
		}
		k, sealed := keyOf(c.Key, c.IV), slices.Concat(c.CT, c.Tag)
		plain, err := decrypt(k, c.AAD, sealed)
		if c.Result == "invalid" {
			if !errors.Is(err, ErrAuthentication) || plain != nil {
				t.Errorf("case %d: got %v", c.ID, err)
			}
		} else if err != nil || !bytes.Equal(testenv.Must(io.ReadAll(plain)), c.Msg) || !bytes.Equal(encrypt(t, k, c.AAD, c.Msg, 37), sealed) {
			t.Errorf("case %d: %v", c.ID, err)
		}
	}
}

func metadataWithNonce(t *testing.T, nonce []byte) []byte {
	k, metadata, err := NewContentKey(manifest.V06, []Recipient{testenv.Must(NewIdentity(random(32))).Recipient()})
	if _, parseErr := ParseMetadata(metadata); err != nil || parseErr != nil {
		t.Fatal(err, parseErr)
	}
	return bytes.Replace(metadata, hex.AppendEncode(nil, k.stream.Nonce[:]), hex.AppendEncode(nil, nonce), 1)
}

func TestWycheproofX25519(t *testing.T) {
	refused := 0
	for _, c := range testenv.Wycheproof(t, "x25519", 518) {
		shared, err := testenv.Must(NewIdentity(c.Private)).agree(c.Public)
		if bytes.Equal(c.Shared, make([]byte, 32)) {
			if _, recipientErr := NewRecipient(c.Public); err != nil && recipientErr != nil {
				refused++
			}
		} else if err != nil || !bytes.Equal(shared, c.Shared) {
			t.Errorf("case %d: %v", c.ID, err)
		}
	}
	if refused != 31 {
		t.Errorf("%d of the 31 all-zero secrets were refused", refused)
	}
}

func TestWycheproofHKDF(t *testing.T) {
	for _, c := range testenv.Wycheproof(t, "hkdf_sha256", 86) {
		if key, err := derive(c.IKM, c.Salt, string(c.Info), c.Size); (err == nil) != (c.Result == "valid") || !bytes.Equal(key, c.OKM) {
			t.Errorf("case %d: %v", c.ID, err)
		}
	}
}

func TestWorkedExample(t *testing.T) {
	example := testenv.ReadShared(t, "formats/capsule.md")
	wrapped := regexp.MustCompile("\\| `wrapped_key` \\| `(\\w+)` \\| `(\\w+)`").FindSubmatch(example)
	for i, version := range []manifest.Version{manifest.V06, manifest.V07} {
		// The example's inputs are runs of one byte, counting up from 3.
		next := byte(2)
		inputs := func(n int) []byte { next++; return bytes.Repeat([]byte{next}, n) }
		recipient := testenv.Must(NewIdentity(inputs(32))).Recipient()
		_, metadata, err := newContentKey(t.Context(), version, []Recipient{recipient}, inputs)
		if err != nil || !bytes.Contains(metadata, wrapped[1+i]) {
			t.Errorf("%s: %v, %s", version, err, metadata)
		}
		if row := fmt.Appendf(nil, `decryption.json", "sha256": "%x"`, sha256.Sum256(metadata)); version == manifest.V06 && !bytes.Contains(example, row) {
			t.Errorf("the metadata is not byte for byte the example's:\n%s", metadata)
		}
	}
}

func TestLargeMessageMatchesXCrypto(t *testing.T) {
	key, nonce, message := random(32), random(12), random(3<<20+5)
	want := testenv.Must(chacha20poly1305.New(key)).Seal(nil, nonce, message, []byte("associated"))
	if !bytes.Equal(encrypt(t, keyOf(key, nonce), []byte("associated"), message, 700_001), want) {
		t.Fatal("the ciphertext differs")
	}
	plain, offsets := testenv.Must(decrypt(keyOf(key, nonce), []byte("associated"), want)), rand.New(rand.NewPCG(1, 2))
	for range 500 {
		off, got := offsets.IntN(len(message)), make([]byte, offsets.IntN(5000))
		if n, _ := plain.ReadAt(got, int64(off)); !bytes.Equal(got[:n], message[off:min(len(message), off+len(got))]) {
			t.Fatalf("%d bytes at %d differ", len(got), off)
		}
	}
}

func TestSecondReadIsHeldToTheFirst(t *testing.T) {
	k, message := keyOf(random(32), random(12)), random(200_000)
	sealed := encrypt(t, k, nil, message, len(message))
	for _, at := range []int{0, 65535, 65536, len(message) - 1} {
		stored := bytes.Clone(sealed)
		plain := testenv.Must(decrypt(k, nil, stored))
		stored[at] ^= 1
		if got, err := io.ReadAll(plain); !errors.Is(err, ErrChanged) || len(got) > at || !bytes.HasPrefix(message, got) {
			t.Errorf("changed at %d: read %d bytes, %v", at, len(got), err)
		}
	}
	if macs := testenv.Must(newChunkMACs(MaxContentSize)); macs.piece != 1<<20 {
		t.Errorf("the largest content has pieces of %d bytes", macs.piece)
	}
}

func TestCheckingAllocatesLittle(t *testing.T) {
	const size = 256 << 20
	d, chunk := testenv.Must(keyOf(random(32), random(12)).decrypt(size+TagSize, nil)), make([]byte, 1<<20)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range size / len(chunk) {
		testenv.Must(d.Write(chunk))
	}
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Errorf("allocated %d bytes", after.TotalAlloc-before.TotalAlloc)
	}
}

func TestKeystreamIsNeverReused(t *testing.T) {
	identity := testenv.Must(NewIdentity(random(32)))
	k, metadata, err := NewContentKey(manifest.V06, []Recipient{identity.Recipient()})
	testenv.Do(err)
	w := testenv.Must(k.Encrypt(t.Context(), tempFile(t), Binding{}))
	defer w.Abort()
	testenv.Must(w.WriteAt([]byte("placeholder"), 0))
	if _, err := w.WriteAt([]byte("crc"), 4); err == nil {
		t.Error("a position was encrypted twice")
	}
	if _, err := w.WriteAt([]byte("ab"), MaxContentSize-1); !errors.Is(err, ErrTooLarge) {
		t.Errorf("past the end of the keystream: %v", err)
	}
	if _, err := k.Decrypt(MaxContentSize+TagSize+1, Binding{}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("decrypting past the end of the keystream: %v", err)
	}
	for _, again := range []*ContentKey{k, testenv.Must(testenv.Must(ParseMetadata(metadata)).Unwrap(manifest.V06, identity))} {
		if _, err := again.Encrypt(t.Context(), tempFile(t), Binding{}); err == nil {
			t.Error("a key encrypted a second message")
		}
		if _, err := again.EncryptTo(Binding{}, io.Discard); err == nil {
			t.Error("a key streamed a second message")
		}
	}
}

func TestStreamEndsWithTheKeystream(t *testing.T) {
	var out bytes.Buffer
	e := testenv.Must(keyOf(random(32), random(12)).EncryptTo(Binding{}, &out))
	e.written = MaxContentSize - 1
	testenv.Must(e.Write([]byte("a")))
	_, err := e.Write([]byte("b"))
	if !errors.Is(err, ErrTooLarge) || !errors.Is(e.Close(), ErrTooLarge) || out.Len() >= TagSize {
		t.Errorf("got %v, and %d bytes", err, out.Len())
	}
}

func TestNothingOpensBeforeTheTagIsChecked(t *testing.T) {
	k := keyOf(random(32), random(12))
	sealed := encrypt(t, k, nil, []byte("evidence"), 8)
	d := testenv.Must(k.decrypt(int64(len(sealed)), nil))
	for _, b := range sealed {
		if _, err := d.Open(bytes.NewReader(sealed)); !errors.Is(err, ErrAuthentication) {
			t.Fatalf("got %v", err)
		}
		testenv.Must(d.Write([]byte{b}))
	}
	if _, err := d.Open(bytes.NewReader(sealed)); err != nil {
		t.Error(err)
	}
}

func TestRecipients(t *testing.T) {
	for range 50 {
		public, secret, _ := ed25519.GenerateKey(nil)
		if got, err := RecipientOf(manifest.PublicKey(public)); err != nil || got != testenv.Must(IdentityOf(secret)).Recipient() {
			t.Fatalf("the two halves of a converted key differ: %v", err)
		}
	}
	padded := func(b ...byte) []byte { return append(b, make([]byte, 32-len(b))...) }
	highBit := padded(9)
	highBit[31] = 0x80
	for want, key := range map[string][]byte{
		"not canonical": highBit, "not on the curve": padded(2), "prime-order subgroup": padded(4), "32 bytes": {9},
	} {
		if _, err := NewRecipient(key); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, _, err := NewContentKey(manifest.V06, []Recipient{{}}); err == nil {
		t.Error("the zero Recipient was accepted")
	}
}

func TestPrintingShowsNoSecret(t *testing.T) {
	secret := bytes.Repeat([]byte{171}, 32)
	for _, holder := range []any{keyOf(secret, secret[:12]), testenv.Must(NewIdentity(secret))} {
		if shown := fmt.Sprintf("%v %+v %#v", holder, holder, holder); strings.Contains(shown, "171 171") || strings.Contains(shown, "0xab, 0xab") {
			t.Errorf("%T prints as %s", holder, shown)
		}
	}
}

func FuzzMetadata(f *testing.F) {
	identity := testenv.Must(NewIdentity(bytes.Repeat([]byte{7}, 32)))
	fixed := func(n int) []byte { return bytes.Repeat([]byte{9}, n) } // each process of the fuzzer makes the seed anew
	want, seed, err := newContentKey(f.Context(), manifest.V06, []Recipient{identity.Recipient()}, fixed)
	f.Add(testenv.Must(seed, err))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseMetadata(data)
		if err != nil {
			return
		}
		if key, err := m.Unwrap(manifest.V06, identity); err == nil && (key.stream.Key != want.stream.Key || !slices.Contains(m.Recipients(), identity.Recipient())) {
			t.Error("found a key that nobody wrapped")
		}
	})
}
