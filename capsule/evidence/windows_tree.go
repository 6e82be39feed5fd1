package evidence

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"strings"

	"example.com/capsule/internal/winfs"
)

// A windowsTree is a source on Windows. It reaches each item by its exact name,
// and asks the item itself what it is like, since its folder can be out of date.
// It builds everywhere, so that it can be tested with a stand-in for Windows.
type windowsTree struct {
	system winfs.System
	root   string // as winfs.Exact gives it
}

// fromWindowsInfo gives no mode: Windows has none, and one that was made up
// would be signed as evidence and applied on other systems.
func fromWindowsInfo(info winfs.Info, err error) (fileStat, error) {
	mode := winfs.Type(info.Attributes, info.Tag)
	return fileStat{
		mode: mode, size: info.Size, placeholder: mode.IsRegular() && info.Attributes.IsPlaceholder(),
		modTime: info.Modified, changeTime: info.Changed, accessTime: info.Accessed, birthTime: info.Created,
		id: fileID{device: uint64(info.Volume), inode: info.Index, manyNames: mode.IsRegular() && info.Links > 1, allocated: true},
	}, err
}

func (t windowsTree) stat(path string, follow bool) (fileStat, error) {
	switch {
	case winfs.IsPipe(t.root): // to open it would use up the writer's connection
		return fileStat{mode: fs.ModeNamedPipe}, nil
	case winfs.IsDevice(t.root):
		return fileStat{mode: fs.ModeDevice}, nil
	}
	f, err := t.system.Open(winfs.Join(t.root, path), winfs.OpenFlags{Follow: follow})
	if err != nil {
		return fileStat{}, err
	}
	defer f.Close()
	return fromWindowsInfo(f.Info())
}

func (t windowsTree) attributes(path string, follow bool) ([]Attribute, error) {
	path = winfs.Join(t.root, path)
	f, err := t.system.Open(path, winfs.OpenFlags{Follow: follow})
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Info()
	if err != nil {
		return nil, err
	}
	if winfs.Base(path) == "." { // the top of every drive has these, and they would hide a whole extraction
		info.Attributes &^= winfs.Hidden | winfs.SystemFile
	}
	var streams []winfs.Stream
	isStream := strings.Contains(winfs.Base(path), ":")
	if !info.Attributes.IsPlaceholder() && !isStream {
		streams, err = f.Streams()
	}
	attributes, readErr := windowsAttributes(info.Attributes, streams, func(stream string) (io.ReadCloser, error) {
		return t.system.Open(path+":"+stream, winfs.OpenFlags{Content: true, Follow: follow || isKeptByDriver(info)})
	})
	return attributes, cmp.Or(err, readErr)
}

// isKeptByDriver reports whether a file is a reparse point that is no link, and
// whose content is on this machine. Only its driver, such as that of
// deduplication, can give that content: without it a read gives zeros.
func isKeptByDriver(info winfs.Info) bool {
	ordinary := winfs.Type(info.Attributes, info.Tag)&^fs.ModeDir == 0
	return info.Attributes&winfs.ReparsePoint != 0 && ordinary && !info.Attributes.IsPlaceholder()
}

func (t windowsTree) readLink(path string) (string, error) {
	link, err := t.system.Open(winfs.Join(t.root, path), winfs.OpenFlags{})
	if err != nil {
		return "", err
	}
	defer link.Close()
	data, err := link.ReparseData()
	if err != nil {
		return "", err
	}
	return winfs.LinkTarget(data)
}

func (t windowsTree) open(path string, file *Item) (handle, error) {
	if file.reading != readAsDevice {
		return t.openContent(path, file)
	}
	sectors, disk, err := t.system.OpenDisk(t.root)
	if err != nil {
		return nil, err
	}
	return windowsDisk{io.NewSectionReader(sectors, 0, sectors.Size), disk, sectors.SectorSize}, nil
}

// openContent opens a file or a folder for reading.
func (t windowsTree) openContent(path string, it *Item) (windowsFile, error) {
	path = winfs.Join(t.root, path)
	f, err := t.system.Open(path, winfs.OpenFlags{Content: true, Follow: it.follow})
	if err != nil {
		return windowsFile{}, err
	}
	info, err := f.Info()
	asItSeems := it.follow || info.Attributes&winfs.ReparsePoint == 0
	if err == nil && asItSeems && !info.Attributes.IsPlaceholder() {
		return windowsFile{f}, nil
	}
	_ = f.Close()
	switch {
	case err != nil:
		return windowsFile{}, err
	case !isKeptByDriver(info): // since the walk, it has become a link or a placeholder
		return windowsFile{}, ErrChanged
	}
	f, err = t.system.Open(path, winfs.OpenFlags{Content: true, Follow: true})
	return windowsFile{f}, err
}

type windowsFile struct{ winfs.File }

func (f windowsFile) stat() (fileStat, error) { return fromWindowsInfo(f.Info()) }

// A windowsDisk is a raw disk or volume.
type windowsDisk struct {
	*io.SectionReader
	io.Closer
	sector int
}

func (d windowsDisk) stat() (fileStat, error) {
	return fileStat{mode: fs.ModeDevice, size: d.Size()}, nil
}

func (d windowsDisk) sectorSize() int { return d.sector }

func (d windowsDisk) readSector(sector []byte, offset int64) (int, error) {
	return d.ReadAt(sector, offset)
}

var _ sectorReader = windowsDisk{}

func (t windowsTree) list(path string, folder *Item) (listing, error) {
	l := &windowsListing{tree: t, path: path, folder: folder}
	return l, l.resume()
}

type windowsListing struct {
	openFolder
	tree   windowsTree
	path   string
	folder *Item
}

func (l *windowsListing) stat(name string) (fileStat, error) {
	path := name
	if l.path != "." {
		path = l.path + "/" + name
	}
	s, err := l.tree.stat(path, false)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return s, err
	}
	// It will not be read either, but its type, size and times are worth recording.
	s, listErr := fromWindowsInfo(l.tree.system.StatListed(winfs.Join(l.tree.root, path)))
	if listErr != nil {
		return fileStat{}, err
	}
	s.id.device = l.folder.id.device
	return s, nil
}

func (l *windowsListing) resume() error {
	if l.dir != nil {
		return nil
	}
	dir, err := l.tree.openContent(l.path, l.folder)
	if err != nil {
		return err
	}
	now, err := dir.stat()
	if err == nil && !now.mode.IsDir() {
		err = ErrChanged
	}
	if err != nil {
		_ = dir.Close()
		return err
	}
	l.dir = dir.File
	return nil
}
