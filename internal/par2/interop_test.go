package par2

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.com/capsule/internal/testenv"
)

// These tests run par2cmdline, the format's reference implementation.

func runPar2(t *testing.T, dir string, args ...string) {
	t.Helper()
	cmd := testenv.Command(t, "par2", args...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "OMP_NUM_THREADS=1") // its threads spin, which takes minutes on a busy machine
	testenv.Output(t, cmd)
}

// createWithPar2 returns the files that "par2 create" writes.
func createWithPar2(t *testing.T, file []byte, options ...string) (files [][]byte) {
	t.Helper()
	dir := t.TempDir()
	testenv.WriteFiles(dir, map[string]string{"a.capsule": string(file)})
	runPar2(t, dir, slices.Concat([]string{"create"}, options, []string{"a.capsule"})...)
	for _, path := range testenv.Must(filepath.Glob(filepath.Join(dir, "*.par2"))) {
		files = append(files, testenv.Must(os.ReadFile(path)))
	}
	return files
}

// The specification leaves a writer no freedom within a packet.
func TestPacketsEqualThoseOfPar2(t *testing.T) {
	useNarrowStripes(t)
	for _, size := range []int{1, 1004, 100_001} {
		file := randomBytes(1, size)
		theirs := packetsOf(t, slices.Concat(createWithPar2(t, file, "-s1004", "-c45")...))
		ours := packetsOf(t, create(t, file, planFor(file, 1004, 45)))
		for kind, count := range map[packetType]int{mainPacket: 3, filePacket: 3, checksumsPacket: 3, recoveryPacket: 45} {
			if len(ours[kind]) != count {
				t.Errorf("size %d: %d packets of type %q, want %d", size, len(ours[kind]), kind, count)
			}
			for i, p := range ours[kind] {
				if !slices.ContainsFunc(theirs[kind], func(other []byte) bool { return bytes.Equal(p, other) }) {
					t.Errorf("size %d: packet %d of type %q is not among those of par2", size, i, kind)
				}
			}
		}
	}
}

func TestPar2RepairsFromOurFile(t *testing.T) {
	for _, size := range []int{3000, 1_100_001} {
		file, dir := randomBytes(1, size), t.TempDir()
		testenv.WriteFiles(dir, map[string]string{
			"é b.capsule":      string(flipped(file, 0, size/2)[:size-size/40]),
			"é b.capsule.par2": string(create(t, file, NewPlan("é b.capsule", int64(size), 5))),
		})
		runPar2(t, dir, "repair", "é b.capsule.par2")
		if !bytes.Equal(testenv.Must(os.ReadFile(filepath.Join(dir, "é b.capsule"))), file) {
			t.Errorf("size %d: par2 did not give back the file", size)
		}
	}
}

func TestWeRepairFromTheFilesOfPar2(t *testing.T) {
	file := randomBytes(1, 300_001)
	damaged := slices.Delete(flipped(file, 0, 100_000), 200_000, 203_000)
	for name, options := range map[string][]string{
		"defaults":        nil,
		"high exponents":  {"-f30000", "-c60"},
		"many slices":     {"-s64", "-c70"},
		"one large slice": {"-s400000", "-c1", "-n1"},
	} {
		t.Run(name, func(t *testing.T) {
			var files []*io.SectionReader
			for i, content := range createWithPar2(t, file, options...) {
				if i != 2 { // a lost volume leaves a gap in the exponents
					files = append(files, section(content))
				}
			}
			mustRepair(t, file, section(damaged), files...)
		})
	}
}
