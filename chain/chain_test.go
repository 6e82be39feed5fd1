package chain_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/gowebpki/jcs"

	"example.com/capsule/chain"
	"example.com/capsule/internal/testenv"
)

func newLog(events int) ([]byte, chain.Summary) {
	var log bytes.Buffer
	w := chain.NewWriter(&log, chain.Summary{})
	for i := range events {
		testenv.Must(w.Append(chain.Event{Actor: "ai:triage", Action: "tool_call", Payload: fmt.Appendf(nil, `{"summary":"step %d of an invented run"}`, i)}))
	}
	return log.Bytes(), w.Summary()
}

func problems(ctx context.Context, log []byte, workers int) (found []string) {
	_, _ = chain.Verify(ctx, bytes.NewReader(log), chain.Options{Workers: workers, OnProblem: func(p *chain.Problem) {
		found = append(found, fmt.Sprint(p.Event, " ", p.Code))
	}})
	return found
}

func TestEveryChangedByteIsNoticed(t *testing.T) {
	log, _ := newLog(3)
	for i := range len(log) - 1 {
		damaged := bytes.Clone(log)
		damaged[i] ^= 1
		if _, err := chain.Verify(t.Context(), bytes.NewReader(damaged), chain.Options{}); err == nil {
			t.Errorf("damage to byte %d went unnoticed", i)
		}
	}
}

func TestProblemsKeepOneOrderAcrossBlocks(t *testing.T) {
	log, _ := newLog(3000)
	lines := bytes.SplitAfter(log, []byte("\n"))
	var want []string
	for i := 7; i < 2990; i += 101 {
		lines[i] = bytes.Replace(lines[i], []byte("step"), []byte("stop"), 1)
		want = append(want, fmt.Sprint(i+1, " event_hash_mismatch"))
	}
	lines = slices.Delete(lines, 2998, 2999)
	want = append(want, "2999 bad_sequence", "2999 broken_link")
	for _, workers := range []int{-1, 1, 2, 7} {
		if got := problems(t.Context(), bytes.Join(lines, nil), workers); !slices.Equal(got, want) {
			t.Errorf("%d workers: got %v", workers, got)
		}
	}
}

func TestLineEndings(t *testing.T) {
	log, want := newLog(3)
	loose := "\n" + strings.TrimSpace(strings.ReplaceAll(string(log), "\n", "\r\n\n"))
	if got, err := chain.Verify(t.Context(), strings.NewReader(loose), chain.Options{}); got != want || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestEventSizeLimit(t *testing.T) {
	if testing.Short() {
		t.Skip("parses events of 16 MiB")
	}
	var log bytes.Buffer
	w := chain.NewWriter(&log, chain.Summary{})
	add := func(padding int) error {
		_, err := w.Append(chain.Event{Actor: "ai:a", Action: "x", Payload: fmt.Appendf(nil, `{"p":"%s"}`, strings.Repeat("p", padding))})
		return err
	}
	testenv.Do(add(0))
	room := chain.MaxEventSize - (log.Len() - 1)
	if err := add(room + 1); err == nil || !strings.Contains(err.Error(), "16 MiB") {
		t.Errorf("one byte over the limit: %v", err)
	}
	testenv.Do(errors.Join(add(room), add(1<<20), add(0)))
	if got, err := chain.Verify(t.Context(), bytes.NewReader(log.Bytes()), chain.Options{}); got != w.Summary() || err != nil {
		t.Errorf("at the limit: %v, %v", got, err)
	}
	over := bytes.Replace(log.Bytes(), []byte(`{"seq":2`), []byte(`{ "seq":2`), 1)
	if got := problems(t.Context(), over, 2); !slices.Equal(got, []string{"2 limit_exceeded"}) {
		t.Errorf("over the limit: %v", got)
	}
}

func TestWriterRefusesWhatReadersWould(t *testing.T) {
	for want, e := range map[string]chain.Event{
		"followed by a name": {Actor: "ana", Action: "x"},
		"no action":          {Actor: "ai:a"},
		"not decision":       {Actor: "ai:a", Action: "x", Kind: "Decision"},
		"not UTF-8":          {Actor: "ai:a", Action: "x", Target: "\xff"},
		"not a JSON object":  {Actor: "ai:a", Action: "x", Payload: json.RawMessage(`[]`)},
		"beyond 2^53-1":      {Actor: "ai:a", Action: "x", Payload: json.RawMessage(`{"ns":1700000000000000001}`)},
		"appears twice":      {Actor: "ai:a", Action: "x", Payload: json.RawMessage(`{"a":1,"a":1}`)},
		"256 levels":         {Actor: "ai:a", Action: "x", Payload: json.RawMessage(strings.Repeat(`{"a":`, 256) + "1" + strings.Repeat("}", 256))},
		"not a path":         {Actor: "ai:a", Action: "x", Untrusted: []string{"summary"}},
		"not a time":         {Actor: "ai:a", Action: "x", Timestamp: "yesterday"},
	} {
		var log bytes.Buffer
		if _, err := chain.NewWriter(&log, chain.Summary{}).Append(e); err == nil || !strings.Contains(err.Error(), want) || log.Len() > 0 {
			t.Errorf("got %v and %q, want %q", err, &log, want)
		}
	}
}

func TestParseEvent(t *testing.T) {
	for _, given := range []string{"2026-03-01T00:30:00.25+01:00", "2026-03-01 00:30:00.250+0100", "2026-03-01 00:30:00.25+01", "2026-02-28t23:30:00.25z"} {
		if e, err := chain.ParseEvent(fmt.Appendf(nil, `{"timestamp":%q}`, given)); e.Timestamp != "2026-02-28T23:30:00.25Z" || err != nil {
			t.Errorf("%s: got %+v, %v", given, e, err)
		}
	}
	for line, want := range map[string]string{
		`{"actor":"ai:a","paylod":{}}`:        `"paylod" is not a member`,
		`{"Actor":"ai:a"}`:                    `"Actor" is not a member`,
		`{"target":7}`:                        `"target" must be a string`,
		`{"timestamp":"2026-03-01 00:30:00"}`: "not a time",
		`{"prev_hash":"","hash":""}`:          "already linked",
	} {
		if _, err := chain.ParseEvent([]byte(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestAppendStoresAnyTimeInUTC(t *testing.T) {
	for given, want := range map[string]string{
		"2026-03-01T06:41:02+01:00":           "2026-03-01T05:41:02Z",
		"2026-03-01 06:41:02.123456789 +0100": "2026-03-01T05:41:02.123456789Z",
		"2026-03-01T05:41:02,5Z":              "2026-03-01T05:41:02.5Z",
		"2026-03-01T05:41:02.500Z":            "2026-03-01T05:41:02.500Z",
	} {
		var log bytes.Buffer
		_, err := chain.NewWriter(&log, chain.Summary{}).Append(chain.Event{Actor: "ai:a", Action: "x", Timestamp: given})
		if err != nil || !strings.Contains(log.String(), `"timestamp":"`+want+`"`) {
			t.Errorf("%s: got %s, %v", given, &log, err)
		}
	}
}

// A line that cannot be read says nothing about the events around it.
func TestUnreadableLineIsTheOnlyProblem(t *testing.T) {
	log, _ := newLog(3)
	for name, edit := range map[string][2]string{
		"a large integer":    {`"summary":"step 1`, `"ns":1700000000000000001,"summary":"step 1`},
		"two lines that met": {"\n" + `{"seq":3`, `{"seq":3`},
	} {
		got := problems(t.Context(), bytes.Replace(log, []byte(edit[0]), []byte(edit[1]), 1), 1)
		if len(got) != 1 || !strings.HasPrefix(got[0], "2 ") {
			t.Errorf("%s: got %v", name, got)
		}
	}
	joined := bytes.Replace(log, []byte("\n"), nil, 1)
	if got := problems(t.Context(), joined, 1); !slices.Equal(got, []string{"1 invalid_json"}) {
		t.Errorf("after two lines that met: got %v", got)
	}
}

// The hashes of events come from a streaming encoder, which must agree with the library.
func TestEventHashIsThatOfRFC8785(t *testing.T) {
	var log bytes.Buffer
	w := chain.NewWriter(&log, chain.Summary{})
	payload := `{"\ud83d\ude00":1.50e2,"\ufb33":[-0.0,1e-7,1e21,0.1],"b":"\u007f\u001f\u2028\/<é>","A":{"z":null,"":true}}`
	for range 2 {
		log.Reset()
		previous := w.Summary().Last
		got := testenv.Must(w.Append(chain.Event{Actor: "ai:a", Action: "x", Payload: json.RawMessage(payload)}))
		var members map[string]json.RawMessage
		testenv.Do(json.Unmarshal(log.Bytes(), &members))
		delete(members, "hash")
		canonical := testenv.Must(jcs.Transform(testenv.Must(json.Marshal(members))))
		if want := sha256.Sum256(append(previous[:], canonical...)); got != want {
			t.Errorf("got %s for %s", got, canonical)
		}
	}
}

func TestFailedReadIsNoShortLog(t *testing.T) {
	log, _ := newLog(2)
	r := io.MultiReader(bytes.NewReader(log), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := chain.Verify(t.Context(), r, chain.Options{}); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

type endlessBlankLines struct{ onRead func() }

func (r endlessBlankLines) Read(p []byte) (int, error) {
	r.onRead()
	return copy(p, "\n\n\n"), nil
}

func TestCancelAmongBlankLines(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := chain.Verify(ctx, endlessBlankLines{cancel}, chain.Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func BenchmarkVerify(b *testing.B) {
	log, _ := newLog(20_000)
	b.SetBytes(int64(len(log)))
	for b.Loop() {
		testenv.Must(chain.Verify(b.Context(), bytes.NewReader(log), chain.Options{}))
	}
}

func Example() {
	var log bytes.Buffer
	w := chain.NewWriter(&log, chain.Summary{})
	w.Time = time.Date(2026, 3, 1, 14, 5, 0, 0, time.UTC)
	for _, action := range []string{"read_logs", "blocked_address"} {
		if _, err := w.Append(chain.Event{Actor: "ai:triage", Action: action}); err != nil {
			panic(err)
		}
	}
	summary, err := chain.Verify(context.Background(), bytes.NewReader(log.Bytes()), chain.Options{})
	fmt.Println(summary.Events, err)

	edited := strings.Replace(log.String(), "blocked", "allowed", 1)
	_, err = chain.Verify(context.Background(), strings.NewReader(edited), chain.Options{})
	fmt.Println(err)
	// Output:
	// 2 <nil>
	// event 2: the event does not match its hash
}
