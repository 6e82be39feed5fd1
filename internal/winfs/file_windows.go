package winfs

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

const shareAll = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE

// Local is the System of this machine. The backup privilege applies to it, if that is enabled.
type Local struct{}

// Open implements System.
func (Local) Open(path string, how OpenFlags) (File, error) {
	access := uint32(windows.FILE_READ_ATTRIBUTES)
	if how.Content {
		access = windows.GENERIC_READ
	}
	f, err := open(path, access, how.Follow)
	if err != nil {
		return nil, err
	}
	return localFile{f}, nil
}

type localFile struct{ *os.File }

func open(path string, access uint32, follow bool) (*os.File, error) {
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

// basicInfo is FILE_BASIC_INFO.
type basicInfo struct {
	created, accessed, modified, changed int64
	attributes                           Attributes
	_                                    uint32
}

func join(high, low uint32) int64 { return int64(high)<<32 | int64(low) }

func fromFiletime(t windows.Filetime) time.Time {
	return FromTicks(join(t.HighDateTime, t.LowDateTime))
}

func query[T any](f *os.File, class uint32, out *T) error {
	return windows.GetFileInformationByHandleEx(handle(f), class, (*byte)(unsafe.Pointer(out)), uint32(unsafe.Sizeof(*out)))
}

func (f localFile) Info() (Info, error) {
	var d windows.ByHandleFileInformation
	if err := windows.GetFileInformationByHandle(handle(f.File), &d); err != nil {
		return Info{}, err
	}
	info := Info{
		Attributes: Attributes(d.FileAttributes), Size: join(d.FileSizeHigh, d.FileSizeLow),
		Created: fromFiletime(d.CreationTime), Accessed: fromFiletime(d.LastAccessTime), Modified: fromFiletime(d.LastWriteTime),
		Volume: d.VolumeSerialNumber, Links: d.NumberOfLinks, Index: uint64(join(d.FileIndexHigh, d.FileIndexLow)),
	}
	var basic basicInfo
	if query(f.File, windows.FileBasicInfo, &basic) == nil {
		info.Changed = FromTicks(basic.changed)
	}
	if info.Attributes&ReparsePoint == 0 {
		return info, nil
	}
	var tagged struct {
		attributes Attributes
		tag        Tag
	}
	err := query(f.File, windows.FileAttributeTagInfo, &tagged)
	info.Tag = tagged.tag
	return info, err
}

// StatListed implements System.
func (Local) StatListed(path string) (Info, error) {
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
	basic := basicInfo{created: ToTicks(info.Created), accessed: ToTicks(info.Accessed), modified: ToTicks(info.Modified), attributes: info.Attributes}
	return windows.SetFileInformationByHandle(handle(f), windows.FileBasicInfo, (*byte)(unsafe.Pointer(&basic)), uint32(unsafe.Sizeof(basic)))
}

func control(f *os.File, code uint32, out []byte) ([]byte, error) {
	var n uint32
	err := windows.DeviceIoControl(handle(f), code, nil, 0, unsafe.SliceData(out), uint32(len(out)), &n, nil)
	return out[:min(int(n), len(out))], err
}

func (f localFile) ReparseData() ([]byte, error) {
	return control(f.File, windows.FSCTL_GET_REPARSE_POINT, make([]byte, windows.MAXIMUM_REPARSE_DATA_BUFFER_SIZE))
}

// FinalPath returns where a path leads, with no link or junction in it.
func FinalPath(path string) (string, error) {
	f, err := open(path, windows.FILE_READ_ATTRIBUTES, true)
	if err != nil {
		return "", err
	}
	defer f.Close()
	name := make([]uint16, windows.MAX_LONG_PATH)
	n, err := windows.GetFinalPathNameByHandle(handle(f), &name[0], uint32(len(name)), 0)
	return Plain(syscall.UTF16ToString(name[:min(int(n), len(name))])), err
}

func (f localFile) Streams() ([]Stream, error) {
	const longestList = 16 << 20
	for size := 1 << 10; ; size *= 4 {
		list := make([]byte, size) // Go aligns this to the 8 bytes that Windows requires
		err := windows.GetFileInformationByHandleEx(handle(f.File), windows.FileStreamInfo, &list[0], uint32(size))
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

// The control codes of winioctl.h that x/sys lacks.
const (
	ioctlDiskGetDriveGeometry = 0x70000
	ioctlDiskGetLengthInfo    = 0x7405C
	fsctlAllowExtendedDASDIO  = 0x90083
)

// OpenDisk implements System.
func (Local) OpenDisk(path string) (*SectorReader, io.Closer, error) {
	disk, err := createFile(path, windows.GENERIC_READ, windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE, nil, windows.OPEN_EXISTING, 0)
	if err != nil {
		return nil, nil, err
	}
	length := make([]byte, 8)
	if _, err := control(disk, ioctlDiskGetLengthInfo, length); err != nil {
		return nil, nil, errors.Join(err, disk.Close())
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
	return r, disk, nil
}

// OpenIn opens one name in an open folder, and follows no link.
func OpenIn(folder *os.File, name string, access uint32) (*os.File, error) {
	return openIn(folder, name, access, windows.FILE_OPEN)
}

// CreateStream gives a new stream to one of the names in an open folder.
func CreateStream(folder *os.File, name, stream string) (*os.File, error) {
	return openIn(folder, name+":"+stream, windows.FILE_GENERIC_WRITE, windows.FILE_CREATE)
}

func openIn(folder *os.File, name string, access, disposition uint32) (*os.File, error) {
	wide, err := windows.NewNTUnicodeString(name)
	if err != nil {
		return nil, err
	}
	object := windows.OBJECT_ATTRIBUTES{RootDirectory: handle(folder), ObjectName: wide, Attributes: windows.OBJ_CASE_INSENSITIVE}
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
