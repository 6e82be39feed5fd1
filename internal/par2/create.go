package par2

import (
	"context"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"golang.org/x/sync/errgroup"

	"example.com/capsule/internal/pipeline"
)

const (
	usualSlices = 2000
	// minSliceSize keeps the checksums of a small file from outgrowing it.
	minSliceSize = 512
	// sectorSize is what a disk loses at once.
	sectorSize = 4096
	creator    = "capsule"
)

// ErrChanged means that two reads of the file gave different bytes.
var ErrChanged = errors.New("the file changed while it was being read")

// A Plan describes the recovery data that Create is to write.
type Plan struct {
	Layout
	Name           string // of the file, which other programs look for beside the recovery data
	RecoverySlices int
}

// NewPlan cuts a file that is not empty into about 2,000 slices, and plans
// recovery slices for the given percentage of them. A small file gets more if
// it needs them to survive the loss of one sector.
func NewPlan(name string, size int64, percent float64) Plan {
	sliceSize := roundUp(max(divideUp(size, usualSlices), minSliceSize), kernelWidth)
	if sliceSize >= 16*sectorSize {
		sliceSize = roundUp(sliceSize, sectorSize) // so that no sector lies in two slices
	}
	p := Plan{Layout: Layout{size, sliceSize}, Name: name}
	wanted := int(math.Ceil(float64(p.Slices()) * percent / 100))
	oneSector := int(divideUp(sectorSize, sliceSize)) + 1
	p.RecoverySlices = min(max(wanted, oneSector), p.Slices())
	return p
}

// Create writes the recovery data for src to dst, as one file, and returns its
// size. It tells the meter of each byte of src once.
//
// The packets that describe src cannot be rebuilt, so they are written three
// times: before, among and after the recovery slices.
func Create(ctx context.Context, dst io.WriterAt, src io.ReaderAt, plan Plan, meter *pipeline.Meter) (int64, error) {
	head := make([]byte, min(headSize, plan.Size))
	if err := readFull(src, head, 0); err != nil {
		return 0, err
	}
	w := &writer{Plan: plan, dst: dst, src: src, meter: meter, sums: make([]checksum, plan.Slices())}
	w.file = fileBody{headSum: md5.Sum(head), size: plan.Size, name: plan.Name}
	w.main = mainBody{sliceSize: plan.SliceSize, files: 1, firstFile: w.file.id()}
	w.set = md5.Sum(w.main.marshal())
	w.descriptionSize = int64(len(w.description())) // the checksums, still unknown, do not change it

	// The hash of the whole file needs its bytes in order, and the recovery
	// slices need them by stripes, so the file is read twice.
	var fileSum digest
	var crcs []uint32
	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		fileSum, crcs, err = hashInOrder(groupCtx, src, plan.Layout)
		return err
	})
	group.Go(func() error { return w.writeRecoverySlices(groupCtx) })
	if err := group.Wait(); err != nil {
		return 0, err
	}
	if !slices.EqualFunc(crcs, w.sums, func(crc uint32, sum checksum) bool { return crc == sum.crc }) {
		return 0, ErrChanged
	}

	w.file.sum = fileSum
	description := w.description()
	middle := w.packetOffset(plan.RecoverySlices/2) - w.descriptionSize
	last := w.packetOffset(plan.RecoverySlices)
	for _, offset := range []int64{0, middle, last} {
		if _, err := dst.WriteAt(description, offset); err != nil {
			return 0, err
		}
	}
	return last + w.descriptionSize, nil
}

// A writer is one call to Create.
type writer struct {
	Plan
	dst   io.WriterAt
	src   io.ReaderAt
	meter *pipeline.Meter

	set             digest
	main            mainBody
	file            fileBody
	sums            []checksum
	descriptionSize int64
}

// description returns every packet that is not a recovery slice.
func (w *writer) description() []byte {
	return slices.Concat(
		marshalPacket(w.set, mainPacket, w.main.marshal()),
		marshalPacket(w.set, filePacket, w.file.marshal()),
		marshalPacket(w.set, checksumsPacket, marshalChecksums(w.main.firstFile, w.sums)),
		marshalPacket(w.set, creatorPacket, []byte(creator)),
	)
}

func (w *writer) packetSize() int64 { return headerSize + exponentSize + w.SliceSize }

// packetOffset returns the place of the recovery packet with that exponent.
func (w *writer) packetOffset(exponent int) int64 {
	offset := w.descriptionSize + int64(exponent)*w.packetSize()
	if exponent >= w.RecoverySlices/2 {
		offset += w.descriptionSize
	}
	return offset
}

// writeRecoverySlices writes the recovery packets, and fills in w.sums.
func (w *writer) writeRecoverySlices(ctx context.Context) error {
	sliceHashes := make([]hash.Hash, w.Slices())
	for slice := range sliceHashes {
		sliceHashes[slice] = md5.New()
	}
	read := func(slice int, offset int64, p []byte) error {
		if err := w.readPadded(w.src, slice, offset, p); err != nil {
			return err
		}
		sliceHashes[slice].Write(p)
		w.sums[slice].crc = crc32.Update(w.sums[slice].crc, crc32.IEEETable, p)
		w.meter.Add(len(w.unpadded(p, slice, offset)))
		return nil
	}

	packetHashes := make([]hash.Hash, w.RecoverySlices)
	for exponent := range packetHashes {
		packetHashes[exponent] = newPacketHash(w.set, recoveryPacket)
		packetHashes[exponent].Write(binary.LittleEndian.AppendUint32(nil, uint32(exponent)))
	}
	write := func(exponent int, offset int64, p []byte) error {
		packetHashes[exponent].Write(p)
		_, err := w.dst.WriteAt(p, w.packetOffset(exponent)+headerSize+exponentSize+offset)
		return err
	}

	c := newCoder(w.SliceSize, w.RecoverySlices)
	weight := func(exponent, slice int) element { return c.weight(slice, uint16(exponent)) }
	for s := range c.stripes {
		if err := c.sumSlices(ctx, s, w.Slices(), read, weight); err != nil {
			return err
		}
		if err := c.write(ctx, s, c.sums, 0, write); err != nil {
			return err
		}
	}

	for slice, h := range sliceHashes {
		w.sums[slice].md5 = digestOf(h)
	}
	for exponent, h := range packetHashes {
		start := header{length: w.packetSize(), sum: digestOf(h), set: w.set, kind: recoveryPacket}.marshal()
		start = binary.LittleEndian.AppendUint32(start, uint32(exponent))
		if _, err := w.dst.WriteAt(start, w.packetOffset(exponent)); err != nil {
			return err
		}
	}
	return nil
}

// hashInOrder returns the MD5 of the whole file, and the CRC of each slice.
func hashInOrder(ctx context.Context, src io.ReaderAt, l Layout) (digest, []uint32, error) {
	whole, crcs := md5.New(), make([]uint32, l.Slices())
	buffer := make([]byte, readSize)
	for slice := range crcs {
		for offset := int64(0); offset < l.SliceSize; offset += readSize {
			if err := ctx.Err(); err != nil {
				return digest{}, nil, err
			}
			p := buffer[:min(readSize, l.SliceSize-offset)]
			if err := l.readPadded(src, slice, offset, p); err != nil {
				return digest{}, nil, err
			}
			whole.Write(l.unpadded(p, slice, offset))
			crcs[slice] = crc32.Update(crcs[slice], crc32.IEEETable, p)
		}
	}
	return digestOf(whole), crcs, nil
}

// readPadded fills p from an offset in a slice, with zeros past the end of the file.
func (l Layout) readPadded(src io.ReaderAt, slice int, offset int64, p []byte) error {
	content := l.unpadded(p, slice, offset)
	clear(p[len(content):])
	return readFull(src, content, l.start(slice)+offset)
}

// readFull fills p from bytes that are known to be there.
func readFull(src io.ReaderAt, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	n, err := src.ReadAt(p, offset)
	switch {
	case n == len(p):
		return nil
	case err == nil || errors.Is(err, io.EOF):
		return fmt.Errorf("%w: it ends before byte %d", ErrChanged, offset+int64(len(p)))
	}
	return err
}
