package winfs

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

const shareAll = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE

// Open opens a file or folder that exists, and stands in nobody's way: others
// may still write, rename or delete it. The backup privilege applies, if it is
// enabled. Unless follow is set, a reparse point is opened itself.
func Open(path string, access uint32, follow bool) (*os.File, error) {
	flags := uint32(windows.FILE_FLAG_BACKUP_SEMANTICS | windows.FILE_FLAG_OPEN_NO_RECALL)
	if !follow {
		flags |= windows.FILE_FLAG_OPEN_REPARSE_POINT
	}
	return createFile(path, access, shareAll, nil, windows.OPEN_EXISTING, flags)
}

func createFile(path string, access, share uint32, security *windows.SecurityAttributes, disposition, flags uint32) (*os.File, error) {
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	h, err := windows.CreateFile(name, access, share, security, disposition, flags, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(h), path), nil
}

func handle(f *os.File) windows.Handle { return windows.Handle(f.Fd()) }

// Info is what Windows tells of a file. A time that is not kept is zero.
type Info struct {
	Attributes                           Attributes
	Tag                                  Tag
	Size                                 int64
	Created, Accessed, Modified, Changed time.Time
	Volume, Links                        uint32
	Index                                uint64
}

// basicInfo is FILE_BASIC_INFO. Its times count 100 ns from the year 1601.
type basicInfo struct {
	created, accessed, modified, changed int64
	attributes                           Attributes
	_                                    uint32
}

const (
	ticksPerSecond    = 10_000_000
	secondsBefore1970 = 11_644_473_600
)

// fromTicks does not go by Unix nanoseconds, which end in the year 2262.
func fromTicks(ticks int64) time.Time {
	if ticks == 0 {
		return time.Time{}
	}
	return time.Unix(ticks/ticksPerSecond-secondsBefore1970, ticks%ticksPerSecond*100)
}

// toTicks returns 0, which sets no time, for one that Windows cannot hold.
func toTicks(t time.Time) int64 {
	seconds := t.Unix() + secondsBefore1970
	if seconds < 0 || seconds > math.MaxInt64/ticksPerSecond {
		return 0
	}
	return max(0, seconds*ticksPerSecond+int64(t.Nanosecond()/100))
}

func join(high, low uint32) int64 { return int64(high)<<32 | int64(low) }

func fromFiletime(t windows.Filetime) time.Time {
	return fromTicks(join(t.HighDateTime, t.LowDateTime))
}

func query[T any](f *os.File, class uint32, out *T) error {
	return windows.GetFileInformationByHandleEx(handle(f), class, (*byte)(unsafe.Pointer(out)), uint32(unsafe.Sizeof(*out)))
}

// Stat asks the open file itself. What its folder says of it can be out of
// date, since NTFS updates that only from time to time.
func Stat(f *os.File) (Info, error) {
	var d windows.ByHandleFileInformation
	if err := windows.GetFileInformationByHandle(handle(f), &d); err != nil {
		return Info{}, err
	}
	info := Info{
		Attributes: Attributes(d.FileAttributes), Size: join(d.FileSizeHigh, d.FileSizeLow),
		Created: fromFiletime(d.CreationTime), Accessed: fromFiletime(d.LastAccessTime), Modified: fromFiletime(d.LastWriteTime),
		Volume: d.VolumeSerialNumber, Links: d.NumberOfLinks, Index: uint64(join(d.FileIndexHigh, d.FileIndexLow)),
	}
	var basic basicInfo
	if query(f, windows.FileBasicInfo, &basic) == nil {
		info.Changed = fromTicks(basic.changed)
	}
	if info.Attributes&ReparsePoint == 0 {
		return info, nil
	}
	var tagged struct {
		attributes Attributes
		tag        Tag
	}
	err := query(f, windows.FileAttributeTagInfo, &tagged)
	info.Tag = tagged.tag
	return info, err
}

// StatListed returns what its folder says of a file that cannot be opened at
// all, such as pagefile.sys.
func StatListed(path string) (Info, error) {
	name, err := syscall.UTF16PtrFromString(path)
	if err != nil {
		return Info{}, err
	}
	var d windows.Win32finddata
	search, err := windows.FindFirstFile(name, &d)
	if err != nil {
		return Info{}, err
	}
	return Info{
		Attributes: Attributes(d.FileAttributes), Tag: Tag(d.Reserved0), Size: join(d.FileSizeHigh, d.FileSizeLow),
		Created: fromFiletime(d.CreationTime), Accessed: fromFiletime(d.LastAccessTime), Modified: fromFiletime(d.LastWriteTime),
	}, windows.FindClose(search)
}

// SetInfo sets the Created, Accessed and Modified times and the Attributes.
// Those that are zero stay as they are.
func SetInfo(f *os.File, info Info) error {
	basic := basicInfo{created: toTicks(info.Created), accessed: toTicks(info.Accessed), modified: toTicks(info.Modified), attributes: info.Attributes}
	return windows.SetFileInformationByHandle(handle(f), windows.FileBasicInfo, (*byte)(unsafe.Pointer(&basic)), uint32(unsafe.Sizeof(basic)))
}

func control(f *os.File, code uint32, out []byte) ([]byte, error) {
	var n uint32
	err := windows.DeviceIoControl(handle(f), code, nil, 0, unsafe.SliceData(out), uint32(len(out)), &n, nil)
	return out[:min(int(n), len(out))], err
}

// ReadLink returns the target of a link that was opened without following it.
func ReadLink(link *os.File) (string, error) {
	data, err := control(link, windows.FSCTL_GET_REPARSE_POINT, make([]byte, windows.MAXIMUM_REPARSE_DATA_BUFFER_SIZE))
	if err != nil {
		return "", err
	}
	return LinkTarget(data)
}

// FinalPath returns the path of an open file, with no link or junction in it.
func FinalPath(f *os.File) (string, error) {
	name := make([]uint16, windows.MAX_LONG_PATH)
	n, err := windows.GetFinalPathNameByHandle(handle(f), &name[0], uint32(len(name)), 0)
	return Plain(syscall.UTF16ToString(name[:min(int(n), len(name))])), err
}

// Streams lists the alternate data streams of an open file or folder, smallest first.
func Streams(f *os.File) ([]Stream, error) {
	const longestList = 16 << 20
	for size := 1 << 10; ; size *= 4 {
		list := make([]byte, size) // Go aligns this to the 8 bytes that Windows requires
		err := windows.GetFileInformationByHandleEx(handle(f), windows.FileStreamInfo, &list[0], uint32(size))
		switch {
		case err == nil:
			return parseStreams(list)
		case IsOneOf(err, windows.ERROR_HANDLE_EOF, windows.ERROR_INVALID_PARAMETER, windows.ERROR_INVALID_FUNCTION, errors.ErrUnsupported):
			return nil, nil // a folder without any, or a file system such as FAT
		case size >= longestList || !IsOneOf(err, windows.ERROR_MORE_DATA, windows.ERROR_INSUFFICIENT_BUFFER):
			return nil, err
		}
	}
}

// IsOneOf reports whether err is any of the known errors.
func IsOneOf(err error, known ...error) bool {
	return slices.ContainsFunc(known, func(k error) bool { return errors.Is(err, k) })
}

// The control codes of winioctl.h that x/sys lacks.
const (
	ioctlDiskGetDriveGeometry = 0x70000
	ioctlDiskGetLengthInfo    = 0x7405C
	fsctlAllowExtendedDASDIO  = 0x90083
)

// NewSectorReader reads a disk or a volume that is open for reading.
func NewSectorReader(disk *os.File) (*SectorReader, error) {
	length := make([]byte, 8)
	if _, err := control(disk, ioctlDiskGetLengthInfo, length); err != nil {
		return nil, err
	}
	r := &SectorReader{Disk: disk, Size: int64(binary.LittleEndian.Uint64(length)), SectorSize: 4096}
	geometry := make([]byte, 24) // DISK_GEOMETRY, which ends with the size of a sector
	if _, err := control(disk, ioctlDiskGetDriveGeometry, geometry); err == nil {
		r.SectorSize = max(512, int(binary.LittleEndian.Uint32(geometry[20:])))
	} else if r.Size%4096 != 0 {
		r.SectorSize = 512
	}
	// A file system otherwise hides the last sectors of its volume. A whole disk refuses this, and hides none.
	_, _ = control(disk, fsctlAllowExtendedDASDIO, nil)
	return r, nil
}

// OpenIn opens one name in an open folder, and follows no link.
func OpenIn(folder *os.File, name string, access uint32) (*os.File, error) {
	return openIn(folder, name, access, windows.FILE_OPEN, nil)
}

// CreateIn makes a new file, or with "name:stream" a new stream, in an open
// folder. A file gets the given access control list, or if that is nil its folder's.
func CreateIn(folder *os.File, name string, list *windows.SECURITY_DESCRIPTOR) (*os.File, error) {
	return openIn(folder, name, windows.FILE_GENERIC_WRITE, windows.FILE_CREATE, list)
}

func openIn(folder *os.File, name string, access, disposition uint32, list *windows.SECURITY_DESCRIPTOR) (*os.File, error) {
	wide, err := windows.NewNTUnicodeString(name)
	if err != nil {
		return nil, err
	}
	object := windows.OBJECT_ATTRIBUTES{RootDirectory: handle(folder), ObjectName: wide, Attributes: windows.OBJ_CASE_INSENSITIVE, SecurityDescriptor: list}
	object.Length = uint32(unsafe.Sizeof(object))
	const options = windows.FILE_SYNCHRONOUS_IO_NONALERT | windows.FILE_OPEN_REPARSE_POINT
	var h windows.Handle
	err = windows.NtCreateFile(&h, access|windows.SYNCHRONIZE|windows.FILE_READ_ATTRIBUTES, &object, new(windows.IO_STATUS_BLOCK), nil,
		windows.FILE_ATTRIBUTE_NORMAL, shareAll, disposition, options, 0, 0)
	if status, failed := errors.AsType[windows.NTStatus](err); failed {
		return nil, &fs.PathError{Op: "open", Path: name, Err: status.Errno()}
	}
	return os.NewFile(uintptr(h), name), nil
}
