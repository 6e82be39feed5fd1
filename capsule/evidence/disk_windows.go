package evidence

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/windows"

	"example.com/capsule/internal/winfs"
)

// The functions of this file are described in disk_unix.go and path_unix.go.

func newDisk(root string) tree { return windowsTree{winfs.Local{}, exactPath(root)} }

// exactPath leaves as it is a path that has no exact form. To open it will then fail, and say why.
func exactPath(name string) string {
	exact, err := winfs.Exact(name)
	if name == "" || err != nil {
		return name
	}
	return exact
}

func deviceSize(path string) (int64, bool) {
	sectors, disk, err := winfs.Local{}.OpenDisk(path)
	if err != nil {
		return 0, false
	}
	defer disk.Close()
	return sectors.Size, sectors.Size > 0
}

func isMediumError(err error) bool {
	return winfs.IsOneOf(err, windows.ERROR_CRC, windows.ERROR_SECTOR_NOT_FOUND, windows.ERROR_READ_FAULT, windows.ERROR_IO_DEVICE,
		windows.ERROR_DEVICE_HARDWARE_ERROR, windows.ERROR_DATA_CHECKSUM_ERROR, syscall.EIO)
}

func absolutePath(name string) (string, error) { return winfs.Abs(name) }

func joinPath(root, relative string) string { return winfs.Join(root, relative) }

func lastElement(name string) string { return winfs.Base(name) }

func splitVolume(absolute string) (top, rest string) {
	if winfs.IsDevice(absolute) {
		return absolute, ""
	}
	volume := winfs.Volume(absolute)
	return volume + `\`, absolute[len(volume):]
}

func volumeFolder(top string) string { return winfs.VolumeFolder(top) }

func isLink(name string) bool {
	if name == winfs.Volume(name) {
		return false
	}
	s, err := newDisk(name).stat(".", false)
	return err == nil && s.mode.Type() == fs.ModeSymlink
}

func resolveLinks(name string) (string, error) { return winfs.FinalPath(exactPath(name)) }

func statPath(name string) (fs.FileInfo, error) {
	if winfs.IsPipe(name) || winfs.IsDevice(name) { // os.Stat fails on a disk, and would connect to a pipe
		return nil, errors.ErrUnsupported
	}
	return os.Stat(exactPath(name))
}
