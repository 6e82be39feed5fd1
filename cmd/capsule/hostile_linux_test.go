package main

import (
	"bufio"
	"bytes"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/zipfile"
)

// A hostile capsule is as costly as it can be made, and then past one limit.
type hostile struct {
	name         string
	path         int    // the length of its names
	file, ending string // the entry that is past a limit, and the text that makes it so
}

func hostiles() []hostile {
	var members strings.Builder // parsing these takes thirty times their size
	for i := range 1_000_000 {
		fmt.Fprintf(&members, `"%x":0,`, i)
	}
	crowded, junk, deep := "{"+members.String(), strings.Repeat("x\n", 16<<20), strings.Repeat("[", 257)
	return []hostile{
		{"path", 200, strings.Repeat("z", 4097), ""},
		{"envelope size", 8, "provenance/envelope.json", crowded + crowded},
		{"signers", 8, "provenance/envelope.json", crowded + `"signers":[` + strings.Repeat("{},", 1000) + "{}]}"},
		{"manifest nesting", 8, "manifest.json", crowded + `"x":` + deep},
		{"event size", 8, "chain/events.jsonl", junk + strings.Repeat("x", 16<<20+1)},
		{"event nesting", 8, "chain/events.jsonl", junk + deep},
		{"inventory line", 8, "x-evidence/inventory.jsonl", "{\"version\":1}\n" + junk + strings.Repeat("x", 64<<10+1)},
	}
}

func (h hostile) write(path string, count int) {
	f := testenv.Must(os.Create(path))
	w, entries, end := bufio.NewWriterSize(f, 1<<20), make([]zipfile.Entry, count), int64(0)
	for i := range entries {
		name, data := fmt.Sprintf("%0*d", h.path, i), []byte(nil)
		if i == count-1 {
			name, data = h.file, []byte(h.ending)
		}
		entries[i] = zipfile.Entry{Name: name, Header: end, Size: int64(len(data)), CRC: crc32.ChecksumIEEE(data)}
		end += int64(testenv.Must(w.Write(append(zipfile.AppendHeader(nil, entries[i]), data...))))
	}
	testenv.Do(w.Flush())
	testenv.Do(zipfile.WriteDirectory(f, end, entries))
	testenv.Do(f.Close())
}

// refuse verifies a hostile capsule, and returns the peak of memory in MiB.
func refuse(t testing.TB, path string) float64 {
	out, _ := testenv.Command(t, "/usr/bin/time", "-qf", "%M", filepath.Join(binDir, "capsule"), "verify", path).CombinedOutput()
	if !bytes.Contains(out, []byte("[limit_exceeded]")) {
		t.Fatalf("got %.500s", out)
	}
	words := strings.Fields(string(out))
	return testenv.Must(strconv.ParseFloat(words[len(words)-1], 64)) / 1024
}

func TestPastALimitTheRefusalTakesLittleMemory(t *testing.T) {
	path := filepath.Join(newShell(t).dir, "hostile")
	for _, h := range hostiles() {
		h.write(path, 300_000)
		if refuse(t, path) > 40 {
			t.Errorf("%s: %.0f MiB", h.name, refuse(t, path))
		}
	}
}

func BenchmarkRefusal(b *testing.B) {
	testenv.Do(build())
	path := filepath.Join(b.TempDir(), "hostile")
	for _, h := range hostiles() {
		b.Run(h.name, func(b *testing.B) {
			h.write(path, zipfile.MaxEntries)
			peak := 0.0
			for b.Loop() {
				peak = max(peak, refuse(b, path))
			}
			b.ReportMetric(peak, "peak-MiB")
			b.ReportMetric(float64(testenv.Must(os.Stat(path)).Size()>>20), "file-MiB")
		})
	}
}
