package par2

import (
	"bytes"
	"crypto/md5"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

// One changed bit costs at most the packet that it is in.
func TestEveryByteOfTheRecoveryDataCanBeDamaged(t *testing.T) {
	file := randomBytes(1, 150)
	recovery := create(t, file, planFor(file, 32, 3))
	for offset := range recovery {
		data, err := Read(t.Context(), []*io.SectionReader{section(flipped(recovery, offset))})
		if err != nil {
			t.Fatalf("byte %d: %v", offset, err)
		}
		if held := data.Sets[0].RecoverySlices(); held < 2 || data.DamagedBytes == 0 {
			t.Fatalf("byte %d: %d recovery slices are left, and %d bytes are damaged", offset, held, data.DamagedBytes)
		}
	}
}

func TestDamagedRecoveryDataStillRepairs(t *testing.T) {
	file := randomBytes(1, 100_000)
	recovery := create(t, file, planFor(file, 1000, 40))
	half := len(recovery) / 2
	older := file[:99_000]
	foreign := randomBytes(2, 200_000)

	for name, files := range map[string][]*io.SectionReader{
		"end lost":      {section(recovery[:half/2])},
		"start lost":    {section(recovery[half+half/2+1:])},
		"both lost":     {section(recovery[half/2+1 : half+half/2])},
		"bytes before":  {section(slices.Concat(make([]byte, readSize-3), recovery))},
		"bad sectors":   {withBadRanges(recovery, Range{0, 10_000}, Range{int64(half), 10_000})},
		"in two pieces": {section(recovery[half:]), section(recovery[:half])},
		"beside others": {
			section(nil),
			section(create(t, foreign, planFor(foreign, 4000, 50))),
			section(create(t, older, planFor(older, 1000, 10))),
			section(recovery),
		},
	} {
		t.Run(name, func(t *testing.T) { mustRepair(t, file, section(flipped(file, 1, 20_000, 99_999)), files...) })
	}
}

// describe returns packets with sound checksums, whatever they say.
func describe(main mainBody, file fileBody, sums int) []byte {
	main.firstFile = file.id()
	set := md5.Sum(main.marshal())
	return slices.Concat(
		marshalPacket(set, mainPacket, append(main.marshal(), make([]byte, md5.Size*max(0, main.files-1))...)),
		marshalPacket(set, filePacket, file.marshal()),
		marshalPacket(set, checksumsPacket, marshalChecksums(main.firstFile, make([]checksum, sums))),
		marshalPacket(set, creatorPacket, []byte("other\x1b")),
	)
}

func TestUnusableRecoveryData(t *testing.T) {
	single := mainBody{sliceSize: 4, files: 1}
	for _, c := range []struct {
		data []byte
		want string
	}{
		{nil, "no intact PAR 2.0 packet"},
		{randomBytes(1, 1000), "no intact PAR 2.0 packet"},
		{describe(mainBody{sliceSize: 0, files: 1}, fileBody{size: 8}, 2), "main packet"},
		{describe(mainBody{sliceSize: 6, files: 1}, fileBody{size: 8}, 2), "main packet"},
		{describe(mainBody{sliceSize: -4, files: 1}, fileBody{size: 8}, 2), "main packet"},
		{describe(mainBody{sliceSize: 4, files: 3}, fileBody{size: 8}, 2), "covers 3 files"},
		{describe(single, fileBody{size: -1}, 2), "description of the file"},
		{describe(single, fileBody{size: 8}, 0), "list of checksums"},
		{describe(single, fileBody{size: 4 * (maxSlices + 1)}, maxSlices+1), "list of checksums"},
		{describe(single, fileBody{size: 9}, 2), `describes a file of 3 (its creator packet says "other\x1b")`},
	} {
		_, err := Read(t.Context(), []*io.SectionReader{section(c.data)})
		if !errors.Is(err, ErrUnusable) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAnEnormousSliceIsNotPadded(t *testing.T) {
	recovery := describe(mainBody{sliceSize: maxSize, files: 1}, fileBody{size: 8}, 1)
	_, _, err := repair(t, section(make([]byte, 8)), section(recovery))
	if _, ok := errors.AsType[*ShortageError](err); !ok {
		t.Errorf("got %v, want a shortage", err)
	}
}

func TestOverlappingHeadersCostLittle(t *testing.T) {
	const size = 1 << 20
	var hostile []byte
	for len(hostile) < size {
		hostile = append(hostile, header{length: int64(size - len(hostile)), kind: recoveryPacket}.marshal()...)
	}
	file, read := counted(hostile)
	if _, err := Read(t.Context(), []*io.SectionReader{file}); !errors.Is(err, ErrUnusable) {
		t.Errorf("got %v, want ErrUnusable", err)
	}
	if read.Load() > 20*size {
		t.Errorf("read %d bytes of a file of %d", read.Load(), size)
	}
}

// withSoundSums corrects the MD5 of each packet, so that a fuzzer's changes reach the parsers behind it.
func withSoundSums(data []byte) []byte {
	data = slices.Clone(data)
	for rest := data; len(rest) >= headerSize; {
		h, ok := parseHeader(rest)
		if !ok || h.length > int64(len(rest)) {
			break
		}
		sum := md5.Sum(rest[32:h.length])
		copy(rest[16:], sum[:])
		rest = rest[h.length:]
	}
	return data
}

// Whatever the recovery data says, a repair that succeeds gives slices that match its checksums.
func FuzzRepair(f *testing.F) {
	file := randomBytes(1, 150)
	recovery := create(f, file, planFor(file, 32, 2))
	f.Add(flipped(file, 40), recovery)
	f.Add(file[3:], recovery[:len(recovery)/2])
	f.Add(make([]byte, 9), describe(mainBody{sliceSize: 4, files: 1}, fileBody{size: 8}, 2))
	f.Fuzz(func(t *testing.T, damaged, recovery []byte) {
		for _, recovery := range [][]byte{recovery, withSoundSums(recovery)} {
			got, d, err := repair(t, section(damaged), section(recovery))
			if _, short := errors.AsType[*ShortageError](err); short || errors.Is(err, ErrUnusable) {
				continue
			}
			if err != nil {
				t.Fatal(err)
			}
			if int64(len(got)) != d.Set.Size {
				t.Fatalf("wrote %d bytes, want %d", len(got), d.Set.Size)
			}
			padded := bytes.NewBuffer(append(got, make([]byte, d.Set.SliceSize)...))
			for slice, want := range d.Set.sums {
				if md5.Sum(padded.Next(int(d.Set.SliceSize))) != want.md5 {
					t.Fatalf("slice %d does not match its checksum", slice)
				}
			}
		}
	})
}
