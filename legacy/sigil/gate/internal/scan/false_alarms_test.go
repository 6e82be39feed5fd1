package scan

import (
	"encoding/base64"
	"encoding/hex"
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"example.com/capsule/internal/testenv"
)

var samplesOfEachKind = flag.Int("samples", 20_000, "how many identifiers of each kind TestFalseAlarms scans")

// randomIDs makes the identifiers that servers commonly send, from a fixed seed.
type randomIDs struct {
	*rand.Rand
	source *rand.ChaCha8
}

func (r randomIDs) bytes(n int) []byte {
	b := make([]byte, n)
	testenv.Must(r.source.Read(b))
	return b
}

func (r randomIDs) text(alphabet string, n int) string {
	b := make([]byte, n)
	for i := range b {
		b[i] = alphabet[r.IntN(len(alphabet))]
	}
	return string(b)
}

func (r randomIDs) uuid() string { return testenv.Must(uuid.NewRandomFromReader(r.source)).String() }

// time returns a moment from 2000 to 2049.
func (r randomIDs) time() time.Time {
	return time.Unix(946684800+r.Int64N(50*365*24*3600), r.Int64N(1e9)).UTC()
}

// TestFalseAlarms runs every built-in pattern over innocent identifiers. With -v
// it prints the rates that docs/gate.md gives.
func TestFalseAlarms(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	r := randomIDs{rand.New(source), source}
	inHex := func(size int) func() string { return func() string { return hex.EncodeToString(r.bytes(size)) } }
	inLayout := func(layout string) func() string { return func() string { return r.time().Format(layout) } }
	const base32 = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	samples := *samplesOfEachKind
	if testing.Short() {
		samples /= 10
	}
	for _, kind := range []struct {
		name     string
		generate func() string
		// allowed is the share that may be redacted. It is above zero only where an
		// identifier can be, character for character, a secret.
		allowed float64
	}{
		{"UUID", r.uuid, 0},
		{"UUID in capitals", func() string { return strings.ToUpper(r.uuid()) }, 0},
		{"UUIDs in a name", func() string { return "run-" + r.uuid() + " " + r.uuid() + "-1.json" }, 0},
		{"64 bits in hex", inHex(8), 1e-4},
		{"96 bits in hex", inHex(12), 0},
		{"MD5", inHex(16), 0},
		{"SHA-1", inHex(20), 0},
		{"SHA-256", inHex(32), 0},
		{"SHA-256 in base64", func() string { return base64.StdEncoding.EncodeToString(r.bytes(32)) }, 1e-4},
		{"SHA-256 in base64url", func() string { return base64.RawURLEncoding.EncodeToString(r.bytes(32)) }, 1e-4},
		{"trace context", func() string { return fmt.Sprintf("00-%x-%x-01", r.bytes(16), r.bytes(8)) }, 1e-4},
		{"ULID", func() string { return "01" + r.text(base32, 24) }, 0},
		{"Nano ID", func() string { return r.text(alnums+"-_", 21) }, 1e-4},
		{"20 capitals and digits", func() string { return r.text(digits+capitals, 20) }, 1e-4},
		{"Snowflake id", func() string { return strconv.FormatInt(1e18+r.Int64N(2e18), 10) }, 0},
		{"63 bits in decimal", func() string { return strconv.FormatInt(r.Int64(), 10) }, 0.03},
		{"16 decimal digits", func() string { return r.text(digits, 16) }, 0.05},
		{"RFC 3339", inLayout(time.RFC3339Nano), 0},
		{"time of a log", inLayout("2006-01-02 15:04:05,000000 -0700"), 0},
		{"digits, year first", inLayout("20060102150405"), 0},
		{"digits, day first", inLayout("02012006150405"), 0},
		{"digits in groups", inLayout("2006-0102-1504-0500"), 0},
		{"Unix milliseconds", func() string { return strconv.FormatInt(r.time().UnixMilli(), 10) }, 0},
		{"Unix microseconds to 2038", func() string { return strconv.FormatInt(1e15+r.Int64N(1177e12), 10) }, 0},
		{"Unix microseconds in 2040", func() string { return strconv.FormatInt(2209e12+r.Int64N(31e12), 10) }, 0.13},
		{"Unix nanoseconds", func() string { return strconv.FormatInt(r.time().UnixNano(), 10) }, 0},
		{".NET ticks", func() string { return strconv.FormatInt(621355968e9+r.time().UnixNano()/100, 10) }, 0},
	} {
		alarms, byCategory, example := 0, map[string]int{}, ""
		for range samples {
			id := kind.generate()
			if spans := new(Scanner).find([]byte(id)); spans != nil {
				alarms, example = alarms+1, id
				byCategory[spans[0].category]++
			}
		}
		t.Logf("%-26s %7d of %d %v", kind.name, alarms, samples, byCategory)
		if float64(alarms) > kind.allowed*float64(samples) {
			t.Errorf("%s: %d of %d are redacted, such as %s", kind.name, alarms, samples, example)
		}
	}
}

// These have the right check digits, which is too rare for TestFalseAlarms to meet in a short run.
func TestIdentifiersWithRightCheckDigitsAreLeft(t *testing.T) {
	belgian := strings.ToLower(iban("BE", "123412344123"))
	for _, text := range []string{
		"be52162f-a6ee-45a6-bfaf-2886a1da5e5c",
		"{BE52162F-A6EE-45A6-BFAF-2886A1DA5E5C}",
		belgian[:8] + "-" + belgian[8:12] + "-" + belgian[12:] + "-bfaf-2886a1da5e5c",
		strings.ToLower(iban("BE", "162FA6EE45A6")),
		strings.ToLower(iban("AD", "12345678ABCDEF012345")),
		iban("DE", "0000000012345678AB"),
		card("3012202609234"),
	} {
		if got := new(Scanner).Mask(text); got != text {
			t.Errorf("%q became %q", text, got)
		}
	}
	const id = "be52162f-a6ee-45a6-bfaf-2886a1da5e5c"
	for secret, category := range map[string]string{
		belgian: IBAN, grouped(belgian, "-"): IBAN, iban("AD", "12345678ABCDEF012345"): IBAN, card("3056000009234"): CardNumber,
	} {
		if got, want := new(Scanner).Mask(id+" "+secret), id+" "+Marker(category); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
