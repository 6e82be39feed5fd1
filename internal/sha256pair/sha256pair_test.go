package sha256pair

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"io"
	"math/rand/v2"
	"testing"
)

// checkAgainstStandard hashes data in parts, after a prefix that only the second hash has had.
func checkAgainstStandard(t *testing.T, prefix, data []byte, partSize func() int) {
	t.Helper()
	a, b := sha256.New(), sha256.New()
	b.Write(prefix)
	writers := Writers(a, b)
	if wantKernel := accelerated && len(prefix)%sha256.BlockSize == 0; wantKernel != (len(writers) == 1) {
		t.Fatalf("%d writers after a prefix of %d bytes", len(writers), len(prefix))
	}
	both := io.MultiWriter(writers...)
	for rest := data; len(rest) > 0; {
		n := min(len(rest), partSize())
		if _, err := both.Write(rest[:n]); err != nil {
			t.Fatal(err)
		}
		rest = rest[n:]
	}
	wantA, wantB := sha256.Sum256(data), sha256.Sum256(append(bytes.Clone(prefix), data...))
	if !bytes.Equal(a.Sum(nil), wantA[:]) || !bytes.Equal(b.Sum(nil), wantB[:]) {
		t.Fatalf("wrong hashes of %d bytes after a prefix of %d", len(data), len(prefix))
	}
}

func TestAgreesWithCryptoSHA256(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random, data := rand.New(source), make([]byte, 3*maxCall+100)
	_, _ = source.Read(data) // never fails
	for _, prefix := range []int{0, 1, 63, 64, 640} {
		for size := range 300 {
			checkAgainstStandard(t, data[:prefix], data[size:2*size], func() int { return size })
		}
		for _, largestPart := range []int{70, 1000, len(data)} {
			checkAgainstStandard(t, data[:prefix], data, func() int { return random.IntN(largestPart + 1) })
		}
		checkAgainstStandard(t, data[:prefix], data, func() int { return len(data) })
	}
}

func TestOtherHashesAreLeftAlone(t *testing.T) {
	if len(Writers(sha256.New224(), sha256.New())) != 2 || len(Writers(sha256.New(), sha512.New())) != 2 {
		t.Error("the kernel was chosen for a hash that is not SHA-256")
	}
}

func FuzzPair(f *testing.F) {
	f.Add(make([]byte, 200), uint8(1), uint8(70))
	f.Fuzz(func(t *testing.T, data []byte, prefixBlocks, part uint8) {
		checkAgainstStandard(t, make([]byte, int(prefixBlocks)*sha256.BlockSize), data, func() int { return int(part) + 1 })
	})
}

func BenchmarkBothHashes(b *testing.B) {
	data := make([]byte, 256<<10)
	for name, both := range map[string]io.Writer{
		"paired":   io.MultiWriter(Writers(sha256.New(), sha256.New())...),
		"separate": io.MultiWriter(sha256.New(), sha256.New()),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				_, _ = both.Write(data)
			}
		})
	}
}
