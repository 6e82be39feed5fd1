package par2

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/capsule/internal/text"
)

const (
	// maxSets is how many recovery sets Read looks at. There is more than one
	// when files from an earlier run lie beside the current ones.
	maxSets = 8
	// maxExtraFiles is how many files a set may describe besides the one that it protects.
	maxExtraFiles = 15
	maxName       = 4096
)

// ErrUnusable means that the recovery data is too damaged to use, or is not
// recovery data for a single file.
var ErrUnusable = errors.New("the recovery data cannot be used")

// Data is what Read found in some recovery files.
type Data struct {
	Sets []*Set // at least one, in the order in which they were found
	// DamagedBytes counts the bytes of the files that belong to no intact packet.
	DamagedBytes int64
}

// A Set is the recovery data for one version of one file.
type Set struct {
	Layout
	Name    string // that the file had; it is not checked, and must not be opened
	Creator string // the program that wrote the set, if that is known

	sums     []checksum
	recovery []recoverySlice // by exponent, each once
}

// RecoverySlices returns the number that are intact.
func (s *Set) RecoverySlices() int { return len(s.recovery) }

// A recoverySlice says where the data of a recovery packet lies.
type recoverySlice struct {
	exponent uint16
	file     *io.SectionReader
	offset   int64
	size     int64
}

// Read finds the intact packets in the files, which may be damaged, cut short
// or unreadable in places. The files must stay open while the result is in use.
// If they hold no complete description of a file, the error matches ErrUnusable.
func Read(ctx context.Context, files []*io.SectionReader) (*Data, error) {
	data := new(Data)
	var found collection
	var readError error
	for _, file := range files {
		s := newScanner(file)
		damaged, err := s.scan(ctx, func(p packet) { found.add(file, p) })
		if err != nil {
			return nil, err
		}
		data.DamagedBytes += damaged
		readError = cmp.Or(readError, s.file.firstError)
	}

	var firstFault error
	for _, parts := range found {
		set, err := parts.assemble()
		if err == nil {
			data.Sets = append(data.Sets, set)
			continue
		}
		if parts.creator != "" && parts.creator != creator {
			err = fmt.Errorf("%w (its creator packet says %s)", err, text.Quote(parts.creator))
		}
		firstFault = cmp.Or(firstFault, err)
	}
	if len(data.Sets) > 0 {
		return data, nil
	}
	fault := cmp.Or(firstFault, errors.New("it holds no intact PAR 2.0 packet"))
	if readError != nil {
		fault = fmt.Errorf("%w, and reading it failed: %w", fault, readError)
	}
	return nil, fmt.Errorf("%w: %w", ErrUnusable, fault)
}

// A collection sorts packets by their set.
type collection []*setParts

// setParts holds the packets of one set. Of two that say the same thing, the first counts.
type setParts struct {
	id      digest
	main    *mainBody
	creator string
	// Packets come in any order, so it is not known at first which file is protected.
	files    map[digest]fileBody
	sums     map[digest][]checksum
	sumCount int
	recovery map[uint16]recoverySlice
}

func (c *collection) add(file *io.SectionReader, p packet) {
	i := slices.IndexFunc(*c, func(parts *setParts) bool { return parts.id == p.set })
	if i < 0 {
		if len(*c) == maxSets {
			return
		}
		i = len(*c)
		*c = append(*c, &setParts{
			id:       p.set,
			files:    map[digest]fileBody{},
			sums:     map[digest][]checksum{},
			recovery: map[uint16]recoverySlice{},
		})
	}
	(*c)[i].add(file, p)
}

func (s *setParts) add(file *io.SectionReader, p packet) {
	switch p.kind {
	case mainPacket:
		if main, ok := parseMain(p.body); ok && s.main == nil {
			s.main = &main
		}
	case creatorPacket:
		s.creator = cmp.Or(s.creator, strings.TrimRight(string(p.body[:min(len(p.body), maxName)]), "\x00"))
	case filePacket:
		s.addFile(p.body)
	case checksumsPacket:
		s.addChecksums(p.body)
	case recoveryPacket:
		s.addRecovery(file, p)
	}
}

func (s *setParts) addFile(body []byte) {
	described, ok := parseFile(body[:min(len(body), maxName)])
	if !ok {
		return
	}
	id := digest(body)
	if _, known := s.files[id]; !known && (len(s.files) < maxExtraFiles || s.protects(id)) {
		s.files[id] = described
	}
}

func (s *setParts) addChecksums(body []byte) {
	if len(body) <= md5.Size {
		return
	}
	id := digest(body)
	if s.sums[id] != nil || (s.sumCount >= maxSlices && !s.protects(id)) {
		return
	}
	if sums, ok := parseChecksums(body); ok {
		s.sums[id] = sums
		s.sumCount += len(sums)
	}
}

func (s *setParts) protects(file digest) bool { return s.main != nil && s.main.firstFile == file }

func (s *setParts) addRecovery(file *io.SectionReader, p packet) {
	if len(p.body) < exponentSize {
		return
	}
	// The constants repeat after so many powers.
	exponent := uint16(binary.LittleEndian.Uint32(p.body) % order)
	// No repair uses more than maxRebuilt, but the user is told how many there are.
	if _, known := s.recovery[exponent]; !known && len(s.recovery) < maxSlices {
		const dataStart = headerSize + exponentSize
		s.recovery[exponent] = recoverySlice{exponent, file, p.offset + dataStart, p.length - dataStart}
	}
}

// assemble checks that the packets are complete, and agree with each other.
func (s *setParts) assemble() (*Set, error) {
	if s.main == nil {
		return nil, errors.New("no copy of its main packet is intact")
	}
	if s.main.files != 1 {
		return nil, fmt.Errorf("it covers %d files together, which only the par2 program can repair", s.main.files)
	}
	file, ok := s.files[s.main.firstFile]
	if !ok {
		return nil, errors.New("no copy of its description of the file is intact")
	}
	sums := s.sums[s.main.firstFile]
	if sums == nil {
		return nil, errors.New("no copy of its list of checksums is intact")
	}
	if want := divideUp(file.size, s.main.sliceSize); int64(len(sums)) != want {
		return nil, fmt.Errorf("it has checksums for %d slices, but describes a file of %d", len(sums), want)
	}

	set := &Set{Layout: Layout{file.size, s.main.sliceSize}, Name: file.name, Creator: s.creator, sums: sums}
	for _, r := range s.recovery {
		if r.size == set.SliceSize {
			set.recovery = append(set.recovery, r)
		}
	}
	slices.SortFunc(set.recovery, func(a, b recoverySlice) int { return cmp.Compare(a.exponent, b.exponent) })
	return set, nil
}
