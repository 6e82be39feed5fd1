package winfs

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"
	"unsafe"
)

const shadowCopy = `\\?\GLOBALROOT\Device\HarddiskVolumeShadowCopy1`

func TestFormsOfAPath(t *testing.T) {
	current := func(start string) (string, error) {
		return map[string]string{".": `C:\work`, `\`: `C:\`, "D:": `D:\sub`}[start], nil
	}
	for _, c := range []struct {
		given, exact, volumeFolder string
		device                     bool
	}{
		{`run.`, `\\?\C:\work\run.`, "C", false},
		{`a/../nul`, `\\?\C:\work\nul`, "C", false},
		{`..\..\x `, `\\?\C:\x `, "C", false},
		{`\logs\`, `\\?\C:\logs`, "C", false},
		{`D:`, `\\?\D:\sub`, "D", false},
		{`D:x`, `\\?\D:\sub\x`, "D", false},
		{`D:/`, `\\?\D:\`, "D", false},
		{`\\?\D:\sub`, `\\?\D:\sub`, "D", false},
		{`\??\D:\sub`, `\\?\D:\sub`, "D", false},
		{`//host/share/x.`, `\\?\UNC\host\share\x.`, "host/share", false},
		{`\\?\UNC\host\share`, `\\?\UNC\host\share\`, "host/share", false},
		{shadowCopy + `\`, shadowCopy + `\`, "HarddiskVolumeShadowCopy1", false},
		{shadowCopy + `\..\Windows`, shadowCopy + `\Windows`, "HarddiskVolumeShadowCopy1", false},
		{shadowCopy, shadowCopy, "HarddiskVolumeShadowCopy1", true},
		{`\\.\PhysicalDrive0`, `\\?\PhysicalDrive0`, "PhysicalDrive0", true},
		{`\\.\C:`, `\\?\C:`, "C", true},
		{`\\.\C:\`, `\\?\C:\`, "C", false},
	} {
		absolute, err := abs(c.given, current)
		if err != nil || exact(absolute) != c.exact || VolumeFolder(absolute) != c.volumeFolder || IsDevice(c.given) != c.device {
			t.Errorf("%s: got %s in %s (device: %v), %v", c.given, exact(absolute), VolumeFolder(absolute), IsDevice(c.given), err)
		}
	}
	if !IsPipe(`\\.\PIPE\x`) || IsPipe(`pipe\x`) {
		t.Error("a pipe is not told from a folder of that name")
	}
}

func TestBase(t *testing.T) {
	for given, want := range map[string]string{
		`D:`: ".", `D:\`: ".", `\\host\share`: ".", shadowCopy + `\`: ".", `D:logs\`: "logs", `a\only.`: "only.", `..`: "..",
		`\\.\PhysicalDrive0`: "PhysicalDrive0", `\\.\pipe\dump`: "dump",
	} {
		if got := Base(given); got != want {
			t.Errorf("%s: got %s", given, got)
		}
	}
}

func TestTicks(t *testing.T) {
	for ticks, want := range map[int64]time.Time{
		116444736000000000: time.Unix(0, 0),
		1:                  time.Date(1601, 1, 1, 0, 0, 0, 100, time.UTC),
		math.MaxInt64:      time.Date(30828, 9, 14, 2, 48, 5, 477_580_700, time.UTC),
		0:                  {},
	} {
		if !FromTicks(ticks).Equal(want) || ToTicks(want) != ticks {
			t.Errorf("%d is %v, and %v is %d", ticks, FromTicks(ticks), want, ToTicks(want))
		}
	}
	for _, outside := range []time.Time{time.Date(1600, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(30828, 9, 14, 2, 48, 5, 9e8, time.UTC), time.Unix(1<<60, 0)} {
		if ToTicks(outside) != 0 {
			t.Errorf("%v is %d", outside, ToTicks(outside))
		}
	}
}

func TestJoin(t *testing.T) {
	for folder, want := range map[string]string{"D:": `D:a\b`, `D:\`: `D:\a\b`, `\\?\D:\sub`: `\\?\D:\sub\a\b`, "ev/": "ev/a/b"} {
		if got := Join(folder, "a/b"); got != want {
			t.Errorf("%s: got %s", folder, got)
		}
	}
}

func TestTypes(t *testing.T) {
	const oneDrive, deduplicated, containerLink = 0x9000601A, 0x80000013, 0xA0000027
	for name, c := range map[string]struct {
		attributes  Attributes
		tag         Tag
		want        fs.FileMode
		placeholder bool
	}{
		"a junction":                    {Directory | ReparsePoint | Hidden | SystemFile, 0xA0000003, fs.ModeSymlink, false},
		"an app's alias":                {ReparsePoint, 0x8000001B, fs.ModeSymlink, false},
		"a stale tag":                   {Directory, 0xA0000003, fs.ModeDir, false},
		"OneDrive, on this device":      {ReparsePoint, oneDrive, 0, false},
		"OneDrive, online only":         {ReparsePoint | Offline | RecallOnDataAccess, oneDrive, 0, true},
		"the same, with its tag hidden": {RecallOnDataAccess, 0, 0, true},
		"a folder of OneDrive":          {Directory | ReparsePoint | RecallOnDataAccess, oneDrive, fs.ModeDir, false},
		"after attrib +O":               {Offline, 0, 0, false},
		"a deduplicated file":           {ReparsePoint, deduplicated, 0, false},
		"a socket":                      {ReparsePoint, 0x80000023, fs.ModeSocket, false},
		"an unknown kind of link":       {Directory | ReparsePoint, containerLink, fs.ModeIrregular, false},
	} {
		if got := Type(c.attributes, c.tag); got != c.want || c.attributes.IsPlaceholder() != c.placeholder {
			t.Errorf("%s: got %v, placeholder: %v", name, got, c.attributes.IsPlaceholder())
		}
	}
}

func wide(s string) []uint16 { return utf16.Encode([]rune(s)) }

// packed lays values out one after the other, as Windows does.
func packed(values ...any) (data []byte) {
	for _, value := range values {
		var err error
		data, err = binary.Append(data, binary.LittleEndian, value)
		if err != nil {
			panic(err)
		}
	}
	return data
}

func TestLinkTargets(t *testing.T) {
	// The name for display comes first here, and is a lie.
	link := func(tag uint32, flags []uint32, target []uint16) []byte {
		return packed(tag, uint32(0), []uint16{6, uint16(2 * len(target)), 0, 6}, flags, wide("lie"), target)
	}
	for want, data := range map[string][]byte{
		`C:\Users\Public`:  link(0xA0000003, nil, wide(`\??\C:\Users\Public`)),
		`\\?\Volume{1}\`:   link(0xA0000003, nil, wide(`\??\Volume{1}\`)),
		`\\host\share`:     link(0xA000000C, []uint32{0}, wide(`\??\UNC\host\share`)),
		`..\😀`:             link(0xA000000C, []uint32{1}, wide(`..\😀`)),
		"\xed\xa0\x80x":    link(0xA000000C, []uint32{1}, []uint16{0xD800, 'x'}),
		"/etc/passwd":      packed([]uint32{0xA000001D, 0, 2}, []byte("/etc/passwd")),
		`C:\Apps\tool.exe`: packed([]uint32{0x8000001B, 0, 3}, wide("package\x00app\x00C:\\Apps\\tool.exe\x000\x00")),
	} {
		if got, err := LinkTarget(data); got != want || err != nil {
			t.Errorf("got %q, %v; want %q", got, err, want)
		}
		for length := range 13 {
			if got, err := LinkTarget(data[:length]); err == nil {
				t.Errorf("%q cut to %d bytes gives %q", want, length, got)
			}
		}
	}
	whole := link(0xA0000003, nil, wide("target"))
	if got, err := LinkTarget(whole[:len(whole)-1]); err == nil {
		t.Errorf("a name that runs past the end gives %q", got)
	}
}

func TestSubstituteNames(t *testing.T) {
	for target, want := range map[string]string{"../a": `..\a`, "/etc": `\etc`, `C:\Users`: `\??\C:\Users`, `\\host\share`: `\??\UNC\host\share`} {
		if got := SubstituteName(target); got != want {
			t.Errorf("%s: got %s", target, got)
		}
	}
}

func TestListOfStreams(t *testing.T) {
	entry := func(name string, size int64, next uint32) []byte {
		data := packed(next, uint32(2*len(name)), size, size, wide(name))
		return append(data, make([]byte, 80-len(data))...)
	}
	list := slices.Concat(entry("::$DATA", 5, 80), entry(":big:$DATA", 1<<40, 80), entry(":Zone.Identifier:$DATA", 26, 0))
	got, err := parseStreams(list)
	if want := []Stream{{"Zone.Identifier", 26}, {"big", 1 << 40}}; !slices.Equal(got, want) || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	for length := range 200 {
		if _, err := parseStreams(list[:length]); err == nil {
			t.Errorf("a list that is cut to %d bytes is accepted", length)
		}
	}
}

func TestStreamNamesLeadNowhereElse(t *testing.T) {
	for attribute, want := range map[string]bool{
		"user.Zone.Identifier": true, "user.": false, "user.:$DATA": false, `user.x\..\..\y`: false, "user.a/b": false, "security.selinux": false,
	} {
		if _, ok := StreamName(attribute); ok != want {
			t.Errorf("%s: got %v", attribute, ok)
		}
	}
}

// strictDisk refuses what Windows refuses of a raw disk.
type strictDisk struct {
	data      []byte
	sector    int64
	badSector int64
}

var errBadSector = errors.New("data error (cyclic redundancy check)")

func (d strictDisk) ReadAt(p []byte, offset int64) (int, error) {
	end, address := offset+int64(len(p)), int64(uintptr(unsafe.Pointer(&p[0])))
	switch {
	case offset%d.sector != 0 || end%d.sector != 0 || address%d.sector != 0 || end > int64(len(d.data)):
		return 0, errors.New("the parameter is incorrect")
	case offset/d.sector <= d.badSector && d.badSector < end/d.sector:
		return 0, errBadSector
	}
	return copy(p, d.data[offset:]), nil
}

func TestAnyRangeOfARawDisk(t *testing.T) {
	for _, sector := range []int{512, 4096} {
		disk := strictDisk{[]byte(strings.Repeat("0123456789abc", 1<<17))[:1<<20+3*sector], int64(sector), -1}
		size := int64(len(disk.data))
		open := func() *SectorReader { return &SectorReader{Disk: disk, Size: size, SectorSize: sector} }
		all := make([]byte, size+100)
		if n, err := open().ReadAt(all, 7); !errors.Is(err, io.EOF) || !bytes.Equal(all[:n], disk.data[7:]) {
			t.Errorf("one long read gave %d bytes, %v", n, err)
		}
		if err := iotest.TestReader(io.NewSectionReader(open(), size-4200, 4200), disk.data[size-4200:]); err != nil {
			t.Error(err)
		}
		disk.badSector = 1
		for number, want := range []error{nil, errBadSector, nil} {
			if _, err := open().ReadAt(all[:sector], int64(number*sector)); !errors.Is(err, want) {
				t.Errorf("sector %d: got %v", number, err)
			}
		}
	}
}
