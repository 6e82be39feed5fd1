package par2

import (
	"crypto/md5"
	"encoding/binary"
	"hash"
	"slices"
	"strings"
)

// Recovery data is a series of packets, in any order. Each has this header,
// with numbers in little-endian order:
//
//	 8 bytes  magic
//	 8 bytes  length of the packet, header included; a multiple of 4
//	16 bytes  MD5 of all that follows in the packet
//	16 bytes  id of the recovery set
//	16 bytes  type
const (
	magic      = "PAR2\x00PKT"
	headerSize = 64
)

// A packetType is the last field of a header.
type packetType string

// The types that every reader must know. Other types are skipped.
const (
	mainPacket      packetType = "PAR 2.0\x00Main\x00\x00\x00\x00"
	filePacket      packetType = "PAR 2.0\x00FileDesc"
	checksumsPacket packetType = "PAR 2.0\x00IFSC\x00\x00\x00\x00"
	recoveryPacket  packetType = "PAR 2.0\x00RecvSlic"
	creatorPacket   packetType = "PAR 2.0\x00Creator\x00"
)

const (
	// exponentSize is the length of the number before the data in a recovery packet.
	exponentSize = 4
	checksumSize = md5.Size + 4
	// headSize is how much of the file's start goes into its id.
	headSize = 16 << 10
)

type header struct {
	length int64
	sum    digest
	set    digest
	kind   packetType
}

// parseHeader reads headerSize bytes. It reports whether they can be a header.
func parseHeader(b []byte) (header, bool) {
	length := binary.LittleEndian.Uint64(b[8:])
	h := header{length: int64(length), sum: digest(b[16:32]), set: digest(b[32:48]), kind: packetType(b[48:64])}
	return h, string(b[:8]) == magic && length >= headerSize && length <= maxSize && length%4 == 0
}

func (h header) marshal() []byte {
	length := binary.LittleEndian.AppendUint64(nil, uint64(h.length))
	return slices.Concat([]byte(magic), length, h.sum[:], h.set[:], []byte(h.kind))
}

// newPacketHash returns a hash that gives a header's sum once the body is written to it.
func newPacketHash(set digest, kind packetType) hash.Hash {
	h := md5.New()
	h.Write(set[:])
	h.Write([]byte(kind))
	return h
}

// marshalPacket pads body with zeros to a multiple of 4 bytes, and puts a header before it.
func marshalPacket(set digest, kind packetType, body []byte) []byte {
	body = slices.Concat(body, make([]byte, -len(body)&3))
	sum := newPacketHash(set, kind)
	sum.Write(body)
	h := header{length: headerSize + int64(len(body)), sum: digestOf(sum), set: set, kind: kind}
	return append(h.marshal(), body...)
}

// A mainBody is the body of a main packet, whose MD5 is the id of the set.
type mainBody struct {
	sliceSize int64
	files     int    // how many the recovery slices cover
	firstFile digest // its id
}

func (m mainBody) marshal() []byte {
	b := binary.LittleEndian.AppendUint64(nil, uint64(m.sliceSize))
	b = binary.LittleEndian.AppendUint32(b, uint32(m.files))
	return append(b, m.firstFile[:]...)
}

func parseMain(b []byte) (mainBody, bool) {
	const idsStart = 12
	if len(b) < idsStart+md5.Size {
		return mainBody{}, false
	}
	sliceSize, files := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint32(b[8:])
	ok := sliceSize > 0 && sliceSize <= maxSize && sliceSize%4 == 0 &&
		files > 0 && files <= uint32((len(b)-idsStart)/md5.Size)
	return mainBody{int64(sliceSize), int(files), digest(b[idsStart:])}, ok
}

// A fileBody is the body of a file description packet, less the file's id, with which it starts.
type fileBody struct {
	sum     digest // of the whole file
	headSum digest // of its first headSize bytes
	size    int64
	name    string
}

// identity returns the fields from which the file's id follows.
func (f fileBody) identity() []byte {
	return slices.Concat(f.headSum[:], binary.LittleEndian.AppendUint64(nil, uint64(f.size)), []byte(f.name))
}

func (f fileBody) id() digest { return md5.Sum(f.identity()) }

func (f fileBody) marshal() []byte {
	id := f.id()
	return slices.Concat(id[:], f.sum[:], f.identity())
}

func parseFile(b []byte) (fileBody, bool) {
	const nameStart = 56
	if len(b) < nameStart {
		return fileBody{}, false
	}
	size := binary.LittleEndian.Uint64(b[48:])
	name := strings.TrimRight(string(b[nameStart:]), "\x00")
	return fileBody{digest(b[16:32]), digest(b[32:48]), int64(size), name}, size > 0 && size <= maxSize
}

// marshalChecksums returns the body of a checksum packet.
func marshalChecksums(file digest, sums []checksum) []byte {
	b := slices.Clone(file[:])
	for _, sum := range sums {
		b = append(b, sum.md5[:]...)
		b = binary.LittleEndian.AppendUint32(b, sum.crc)
	}
	return b
}

func parseChecksums(b []byte) (sums []checksum, ok bool) {
	if len(b) < md5.Size || (len(b)-md5.Size)%checksumSize != 0 {
		return nil, false
	}
	for row := range slices.Chunk(b[md5.Size:], checksumSize) {
		sums = append(sums, checksum{digest(row), binary.LittleEndian.Uint32(row[md5.Size:])})
	}
	return sums, len(sums) <= maxSlices
}
