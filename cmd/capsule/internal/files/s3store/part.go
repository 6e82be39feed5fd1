package s3store

import (
	"crypto/md5"
	"encoding/base64"
	"hash"
	"hash/crc32"
	"io"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// A partTier gives the size of the next count parts of an upload.
type partTier struct {
	count int
	size  int64
}

// partSizes lets a stream of unknown length reach 5 TiB within S3's 10,000 parts
// of 5 MiB to 5 GiB. A part is held in memory until the store has it, so parts
// stay small for as long as an encrypted capsule can be.
var partSizes = []partTier{
	{2000, 8 << 20},   // up to 15 GiB
	{2000, 32 << 20},  // 78 GiB
	{3000, 64 << 20},  // 265 GiB
	{1000, 256 << 20}, // 515 GiB
	{1000, 1 << 30},   // 1.4 TiB
	{1000, 4 << 30},   // 5.3 TiB
}

// partSize returns the size of the part with that number, counted from 1, or 0 past the last one.
func partSize(tiers []partTier, number int) int64 {
	for _, tier := range tiers {
		if number <= tier.count {
			return tier.size
		}
		number -= tier.count
	}
	return 0
}

// A part is the content of one request. It grows a page at a time, so that a
// small object takes little memory, and pages serve parts of any size.
type part struct {
	number   int
	capacity int64
	size     int64
	pages    []*buffer
}

// write takes as much of b as fits.
func (p *part) write(b []byte) (n int) {
	b = b[:min(int64(len(b)), p.capacity-p.size)]
	for n < len(b) {
		if p.size%pageSize == 0 {
			p.pages = append(p.pages, newBuffer())
		}
		copied := copy(p.pages[p.size/pageSize][p.size%pageSize:], b[n:])
		n += copied
		p.size += int64(copied)
	}
	return n
}

// body returns a reader that the SDK can rewind for another attempt.
func (p *part) body() io.ReadSeeker { return io.NewSectionReader(p, 0, p.size) }

// ReadAt is only asked for ranges within the part.
func (p *part) ReadAt(b []byte, offset int64) (n int, err error) {
	for n < len(b) {
		at := offset + int64(n)
		n += copy(b[n:], p.pages[at/pageSize][at%pageSize:])
	}
	return n, nil
}

func (p *part) release() {
	for _, page := range p.pages {
		buffers.Put(page)
	}
	p.pages = nil
}

// A checksum lets the store refuse a part that was damaged on its way. A bucket
// with object lock takes nothing without one. Either crc32 or md5 is set.
type checksum struct {
	algorithm  types.ChecksumAlgorithm
	crc32, md5 *string
}

func (p *part) checksum(useMD5 bool) checksum {
	if useMD5 {
		return checksum{md5: p.sum(md5.New())}
	}
	return checksum{algorithm: types.ChecksumAlgorithmCrc32, crc32: p.sum(crc32.NewIEEE())}
}

func (p *part) sum(h hash.Hash) *string {
	for i, page := range p.pages {
		h.Write(page[:min(pageSize, p.size-int64(i)*pageSize)])
	}
	return aws.String(base64.StdEncoding.EncodeToString(h.Sum(nil)))
}
