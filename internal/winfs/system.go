package winfs

import (
	"errors"
	"io"
	"math"
	"slices"
	"time"
)

// A System opens what lies on the disks of Windows, by paths as Exact gives
// them. On Windows it is Local. Tests elsewhere have one of their own.
type System interface {
	// Open opens a file, a folder or a "file:stream", and stands in nobody's
	// way: others may still write, rename or delete it.
	Open(path string, how OpenFlags) (File, error)
	// OpenDisk opens a raw disk or volume.
	OpenDisk(path string) (*SectorReader, io.Closer, error)
	// StatListed returns what its folder says of a file, which may be out of
	// date. It works for one that cannot be opened at all, such as pagefile.sys.
	StatListed(path string) (Info, error)
}

// OpenFlags adjust System.Open. With none, only the file's metadata can be
// read, and a reparse point is opened itself.
type OpenFlags struct {
	Content bool // its bytes, or a folder's names, will be read
	Follow  bool // a reparse point takes effect: a link is followed, and a placeholder may be downloaded
}

// A File is an open file or folder.
type File interface {
	io.ReadCloser
	io.ReaderAt
	Readdirnames(n int) ([]string, error)
	// Info asks the file itself, and so is up to date.
	Info() (Info, error)
	// ReparseData returns the REPARSE_DATA_BUFFER, for LinkTarget.
	ReparseData() ([]byte, error)
	// Streams lists the alternate data streams, smallest first.
	Streams() ([]Stream, error)
}

// Info is what Windows tells of a file. A time that is not kept is zero.
type Info struct {
	Attributes                           Attributes
	Tag                                  Tag
	Size                                 int64
	Created, Accessed, Modified, Changed time.Time
	Volume, Links                        uint32
	Index                                uint64
}

// Windows counts time in ticks of 100 ns from the year 1601.
const (
	ticksPerSecond    = 10_000_000
	secondsBefore1970 = 11_644_473_600
)

// FromTicks converts a time of Windows. It does not go by Unix nanoseconds, which end in 2262.
func FromTicks(ticks int64) time.Time {
	if ticks == 0 {
		return time.Time{}
	}
	return time.Unix(ticks/ticksPerSecond-secondsBefore1970, ticks%ticksPerSecond*100)
}

// ToTicks reverses FromTicks. It returns 0, which sets no time, for one that Windows cannot hold.
func ToTicks(t time.Time) int64 {
	seconds := t.Unix()
	if seconds < -secondsBefore1970 || seconds > math.MaxInt64/ticksPerSecond-secondsBefore1970 {
		return 0
	}
	return max(0, (seconds+secondsBefore1970)*ticksPerSecond+int64(t.Nanosecond()/100))
}

// IsOneOf reports whether err is any of the known errors.
func IsOneOf(err error, known ...error) bool {
	return slices.ContainsFunc(known, func(k error) bool { return errors.Is(err, k) })
}
