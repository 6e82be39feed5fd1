package evidence

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/winfs"
)

// fakeWindows stands in for the disks of Windows, as Microsoft describes them.
// It maps exact paths to what lies there.
type fakeWindows map[string]*fakeEntry

type fakeEntry struct {
	winfs.Info
	content   string
	target    string // of a junction
	streams   []winfs.Stream
	inUse     bool // as pagefile.sys is
	downloads int
}

type fakeFile struct {
	*strings.Reader
	entry *fakeEntry
	names []string
}

const (
	junctionTag     = 0xA0000003
	oneDriveTag     = 0x9000601A
	deduplicatedTag = 0x80000013
)

var errInUse = errors.New("the file is being used by another process")

func (w fakeWindows) Open(path string, how winfs.OpenFlags) (winfs.File, error) {
	entry := w[path]
	switch {
	case entry == nil:
		return nil, fs.ErrNotExist
	case entry.inUse:
		return nil, errInUse
	case entry.target != "" && how.Follow:
		return w.Open(`\\?\`+entry.target, how)
	}
	f := &fakeFile{Reader: strings.NewReader(""), entry: entry}
	if !how.Content {
		return f, nil
	}
	f.Reset(entry.content)
	if entry.Attributes&winfs.ReparsePoint != 0 && !how.Follow {
		f.Reset(strings.Repeat("\x00", len(entry.content)))
	}
	for other := range w {
		if name, within := strings.CutPrefix(other, strings.TrimSuffix(path, `\`)+`\`); within && name != "" && !strings.ContainsAny(name, `\:`) {
			f.names = append(f.names, name)
		}
	}
	return f, nil
}

// StatListed is out of date, as NTFS is about a file that is being written.
func (w fakeWindows) StatListed(path string) (winfs.Info, error) {
	return winfs.Info{Attributes: w[path].Attributes, Size: 1}, nil
}

func (w fakeWindows) OpenDisk(path string) (*winfs.SectorReader, io.Closer, error) {
	disk := strings.NewReader(w[path].content)
	return &winfs.SectorReader{Disk: disk, Size: disk.Size(), SectorSize: 512}, io.NopCloser(nil), nil
}

func (f *fakeFile) Read(p []byte) (int, error) {
	if f.entry.Attributes&winfs.RecallOnDataAccess != 0 {
		f.entry.downloads++
	}
	return f.Reader.Read(p)
}

func (f *fakeFile) Close() error { return nil }

func (f *fakeFile) Readdirnames(int) ([]string, error) { return f.names, io.EOF }

func (f *fakeFile) Streams() ([]winfs.Stream, error) { return f.entry.streams, nil }

func (f *fakeFile) Info() (winfs.Info, error) {
	info := f.entry.Info
	info.Size = int64(len(f.entry.content))
	return info, nil
}

func (f *fakeFile) ReparseData() ([]byte, error) {
	target := `\??\` + f.entry.target
	data := binary.LittleEndian.AppendUint64(nil, junctionTag)
	data = binary.LittleEndian.AppendUint64(data, uint64(2*len(target))<<16)
	for _, c := range []byte(target) {
		data = append(data, c, 0)
	}
	return data, nil
}

func folderEntry() *fakeEntry { return &fakeEntry{Info: winfs.Info{Attributes: winfs.Directory}} }

func reparseEntry(attributes winfs.Attributes, tag winfs.Tag, content, target string) *fakeEntry {
	return &fakeEntry{Info: winfs.Info{Attributes: attributes | winfs.ReparsePoint, Tag: tag}, content: content, target: target}
}

// source returns a folder of w as the source "ev".
func (w fakeWindows) source(root string) Source {
	return Source{name: "ev", tree: windowsTree{w, root}}
}

// readAll describes each item below "ev" by its content, its target or its status.
func readAll(t *testing.T, c *Collection) map[string]string {
	found := map[string]string{}
	for _, it := range c.Items[1:] {
		var content []byte
		if it.Stored() {
			r := testenv.Must(c.Open(t.Context(), it))
			content = testenv.Must(io.ReadAll(r))
			testenv.Do(r.Close())
		}
		found[strings.TrimPrefix(it.Name, "payload/ev/")] = fmt.Sprint(it.Type, " ", cmp.Or(string(it.Status), it.Target, string(content)))
	}
	testenv.Do(c.Inventory().Encode(io.Discard))
	return found
}

func TestAProfileOnWindows(t *testing.T) {
	const root = `\\?\C:\Users\ann`
	cloud := reparseEntry(winfs.RecallOnDataAccess, oneDriveTag, "far", "")
	w := fakeWindows{
		root: folderEntry(), root + `\sub`: folderEntry(), root + `\sub\nul`: {content: "no device"},
		root + `\run`: {content: "first"}, root + `\run.`: {content: "second"},
		root + `\Application Data`: reparseEntry(winfs.Directory, junctionTag, "", `C:\Users\ann\sub`),
		root + `\OneDrive`:         reparseEntry(winfs.Directory, oneDriveTag, "", ""),
		root + `\OneDrive\here`:    reparseEntry(0, oneDriveTag, "near", ""),
		root + `\OneDrive\away`:    cloud,
		root + `\deduplicated`:     reparseEntry(0, deduplicatedTag, "shared", ""),
		root + `\pagefile.sys`:     {inUse: true},
	}
	c := testenv.Must(Collect(t.Context(), Options{KeepGoing: true}, w.source(root)))
	want := map[string]string{
		"run": "file first", "run.": "file second", "sub": "dir ", "sub/nul": "file no device", "Application Data": `symlink C:\Users\ann\sub`,
		"OneDrive": "dir ", "OneDrive/here": "file near", "OneDrive/away": "file excluded", "deduplicated": "file shared", "pagefile.sys": "file unreadable",
	}
	if got := readAll(t, c); !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if !strings.Contains(c.Warnings[0], `away" is only a placeholder`) {
		t.Errorf("the warnings are %q", c.Warnings)
	}
	if slices.ContainsFunc(c.Items, func(it *Item) bool { return it.HasMode }) {
		t.Error("a mode was made up")
	}
	compared := testenv.Must(Compare(t.Context(), slices.Values(c.Items), CompareOptions{}, w.source(root)))
	if len(compared.Failures) != 1 || cloud.downloads > 0 {
		t.Errorf("%d downloads, and the comparison failed for %v", cloud.downloads, compared.Failures)
	}
}

func TestAFileThatIsSwappedOnWindowsIsNotRead(t *testing.T) {
	for name, swapped := range map[string]*fakeEntry{
		"a link":        reparseEntry(0, junctionTag, "", `C:\secret`),
		"a placeholder": {Info: winfs.Info{Attributes: winfs.RecallOnDataAccess}, content: "log"},
	} {
		w := fakeWindows{`\\?\D:\`: folderEntry(), `\\?\D:\log`: {content: "log"}, `\\?\C:\secret`: {content: "key"}}
		c := testenv.Must(Collect(t.Context(), Options{}, w.source(`\\?\D:\`)))
		w[`\\?\D:\log`] = swapped
		if _, err := c.Open(t.Context(), c.Items[1]); !errors.Is(err, ErrChanged) {
			t.Errorf("for %s: got %v", name, err)
		}
	}
}

func TestStreamsAttributesAndCreationTimeAreKept(t *testing.T) {
	const path = `\\?\D:\setup.exe`
	created := time.Unix(1_700_000_000, 100)
	w := fakeWindows{
		`\\?\D:\`:      {Info: winfs.Info{Attributes: winfs.Directory | winfs.Hidden | winfs.SystemFile}},
		`\\?\D:\plain`: {Info: winfs.Info{Attributes: winfs.Archive}},
		path: {
			Info:    winfs.Info{Attributes: winfs.Hidden | winfs.Archive, Created: created},
			streams: []winfs.Stream{{Name: "Zone.Identifier", Size: 8}, {Name: "huge", Size: 1 << 30}},
		},
		path + ":Zone.Identifier": {content: "ZoneId=3"},
	}
	c := testenv.Must(Collect(t.Context(), Options{}, w.source(`\\?\D:\`)))
	plain, setup := c.Items[1], c.Items[2]
	want := []Attribute{{"system.ntfs_attrib", "\x22\x00\x00\x00"}, {"user.Zone.Identifier", "ZoneId=3"}}
	if !slices.Equal(setup.Attributes(), want) || !setup.BirthTime.Equal(created) || plain.Attributes() != nil {
		t.Errorf("got %q, born %v; and %q", setup.Attributes(), setup.BirthTime, plain.Attributes())
	}
	if top := c.Items[0].Attributes(); top != nil {
		t.Errorf("the top of the drive has %q", top)
	}
	if len(c.Warnings) != 1 || !strings.Contains(c.Warnings[0], `the stream "huge": it is over the limit`) {
		t.Errorf("the warnings are %q", c.Warnings)
	}
}

func TestARawDiskOnWindows(t *testing.T) {
	const path = `\\?\PhysicalDrive7`
	content := strings.Repeat("sector..", 192)
	disk := windowsTree{fakeWindows{path: {content: content}}, path}
	if s := testenv.Must(disk.stat(".", true)); s.itemType() != BlockDevice {
		t.Fatalf("it is a %s", s.itemType())
	}
	f := testenv.Must(disk.open(".", &Item{reading: readAsDevice}))
	if got := testenv.Must(io.ReadAll(f)); string(got) != content {
		t.Errorf("got %d bytes", len(got))
	}
}

func TestExclusionsAsOnWindows(t *testing.T) {
	top := &Item{Name: "payload/Ev", origin: &origin{Source: Source{path: "Ev"}, root: "payload/Ev", absolute: "D:/Cases/Ev"}}
	file := &Item{Name: "payload/Ev/Sub/X.TMP", Type: File}
	for _, pattern := range []string{`*.tmp`, `sub\x.tmp`, `.\SUB\*`, `d:\cases\ev\**\*.Tmp`} {
		for _, asOnWindows := range []bool{true, false} {
			list := testenv.Must(compileExcludes([]string{pattern}, asOnWindows))
			if matched := list.match(file, newScope(top)) == pattern; matched != asOnWindows {
				t.Errorf("%s, as on Windows: %v, matched: %v", pattern, asOnWindows, matched)
			}
		}
	}
}

func TestModesThatEarlierReleasesMadeUpOnWindows(t *testing.T) {
	for source, want := range map[string]bool{"C:%5Clogs": false, "%5C%5Chost%5Cshare": false, "/logs": true, "//logs": true} {
		stored := fmt.Appendf(nil, "{\"version\":1}\n{\"source\":%q,\"name\":\"payload/logs\"}\n", source)
		stored = append(stored, `{"name":"payload/logs","type":"dir","mode":"0777"}`+"\n"...)
		if it := testenv.Must(Decode(bytes.NewReader(stored))).Items[0]; it.HasMode != want {
			t.Errorf("from %s: the mode is %v", source, it.Mode)
		}
	}
}
