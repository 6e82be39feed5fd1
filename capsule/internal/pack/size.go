package pack

import (
	"io"

	"example.com/capsule/internal/zipfile"
)

// A Size is what is known of an entry's size before it is written, which
// decides the form of its header. The zero Size means that nothing is known.
type Size struct {
	bytes          int64
	bounded, exact bool
}

// Exactly is a size that is certain.
func Exactly(bytes int64) Size { return Size{bytes: bytes, bounded: true, exact: true} }

// AtMost is an upper bound.
func AtMost(bytes int64) Size { return Size{bytes: bytes, bounded: true} }

// stated returns the size for a header that is written before the content.
func (s Size) stated() int64 {
	if s.exact {
		return s.bytes
	}
	return zipfile.UnknownSize
}

func (s Size) mayNeedZip64() bool { return !s.bounded || s.bytes > zipfile.MaxSmallSize }

// A Source is the content of one entry.
type Source interface {
	io.Reader
	// Size is asked only once the content has proved to be large.
	Size() Size
}

// Sized makes a Source of r.
func Sized(r io.Reader, size Size) Source { return sized{r, size} }

type sized struct {
	io.Reader
	size Size
}

func (s sized) Size() Size { return s.size }
