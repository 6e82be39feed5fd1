package capsule_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

// oddFS misstates the size of its files, or fails in reading them.
type oddFS struct {
	fstest.MapFS
	stated    int64
	failAfter int64 // negative for never
}

type oddInfo struct {
	fs.FileInfo
	size int64
}

func (i oddInfo) Size() int64 { return i.size }

type oddFile struct {
	fs.File
	io.ReaderAt
	oddFS
	read int64
}

func (o oddFS) Open(name string) (fs.File, error) {
	f, err := o.MapFS.Open(name)
	r, _ := f.(io.ReaderAt)
	return &oddFile{File: f, ReaderAt: r, oddFS: o}, err
}

func (o oddFS) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := o.MapFS.ReadDir(name)
	for i, e := range entries {
		entries[i] = fs.FileInfoToDirEntry(oddInfo{testenv.Must(e.Info()), o.stated})
	}
	return entries, err
}

func (f *oddFile) Stat() (fs.FileInfo, error) {
	return oddInfo{testenv.Must(f.File.Stat()), f.stated}, nil
}

func (f *oddFile) Read(p []byte) (int, error) {
	if f.failAfter >= 0 {
		if p = p[:min(int64(len(p)), f.failAfter-f.read)]; len(p) == 0 {
			return 0, io.ErrUnexpectedEOF
		}
	}
	n, err := f.File.Read(p)
	f.read += int64(n)
	return n, err
}

func TestWrongStatedSizeIsStoredAsItReads(t *testing.T) {
	for _, c := range [][2]int{{0, 12}, {4096, 12}, {0, 600_000}, {0, 3 << 20}, {2 << 20, 3 << 20}, {3 << 20, 2 << 20}, {1 << 20, 1<<20 + 1}} {
		fsys := oddFS{MapFS: fstest.MapFS{}, stated: int64(c[0]), failAfter: -1}
		for _, name := range []string{"a", "b", "c"} {
			fsys.MapFS[name] = &fstest.MapFile{Data: noise(c[1])}
		}
		r := open(mustSeal(collect(evidence.FS(".", fsys)), capsule.SealOptions{Recipients: recipients}))
		for name := range fsys.MapFS {
			it := testenv.Must(r.Find("payload/" + name))
			if readFile(r, it.Name) != string(noise(c[1])) || it.Status != evidence.Whole || *it.StatedSize != fsys.stated {
				t.Errorf("stated %d, real %d: %+v", c[0], c[1], it)
			}
		}
	}
}

func TestReadErrors(t *testing.T) {
	content := prose(3 << 20)
	for failAfter, want := range map[int64]evidence.Status{0: evidence.Unreadable, 100: evidence.Partial, 2 << 20: evidence.Partial} {
		source := evidence.FS(".", oddFS{fstest.MapFS{"a": {Data: content}}, int64(len(content)), failAfter})
		_, _, err := trySeal(collect(source), capsule.SealOptions{})
		if e, ok := errors.AsType[*evidence.ItemError](err); !ok || e.Path != "payload/a" {
			t.Errorf("failing after %d bytes: %v", failAfter, err)
		}
		for _, compress := range []bool{false, true} {
			payload := testenv.Must(evidence.Collect(t.Context(), evidence.Options{KeepGoing: true}, source))
			r := open(mustSeal(capsule.Contents{Payload: payload}, capsule.SealOptions{Compress: compress}))
			if it := r.Report.Faulty[0]; it.Status != want || it.Stored() && readFile(r, it.Name) != string(content[:failAfter]) {
				t.Errorf("failing after %d bytes: %+v", failAfter, it)
			}
		}
	}
}

func TestFileThatChangesDuringTheSeal(t *testing.T) {
	withFile := func(path string, flag int, do func(*os.File)) {
		f := testenv.Must(os.OpenFile(path, os.O_WRONLY|flag, 0))
		do(f)
		testenv.Do(f.Close())
	}
	changes := map[string]func(path string){
		"append":    func(p string) { withFile(p, os.O_APPEND, func(f *os.File) { testenv.Must(f.Write(noise(2 << 20))) }) },
		"overwrite": func(p string) { withFile(p, 0, func(f *os.File) { testenv.Must(f.WriteString("x")) }) },
		"truncate":  func(p string) { testenv.Do(os.Truncate(p, 5)) },
		"delete":    func(p string) { testenv.Do(os.Remove(p)) },
		"replace":   func(p string) { testenv.Do(errors.Join(os.Remove(p), os.Mkdir(p, 0o755))) },
	}
	for name, change := range changes {
		for _, c := range []struct {
			size               int
			midRead, keepGoing bool
		}{{100, false, false}, {100, false, true}, {3 << 20, false, false}, {3 << 20, true, false}, {3 << 20, true, true}} {
			dir := t.TempDir()
			path := filepath.Join(dir, "live.log")
			testenv.WriteFiles(dir, map[string]string{"live.log": string(noise(c.size))})
			testenv.Do(os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
			payload := testenv.Must(evidence.Collect(t.Context(), evidence.Options{KeepGoing: c.keepGoing}, evidence.Path(dir)))
			time.Sleep(20 * time.Millisecond) // file systems stamp changes with a coarse clock
			once := sync.OnceFunc(func() { change(path) })
			data, sealed, err := trySeal(capsule.Contents{Payload: payload}, capsule.SealOptions{Recipients: recipients, Progress: func(_ string, done, _ int64) {
				if !c.midRead || done > 1<<20 {
					once()
				}
			}})
			if !c.keepGoing {
				if e, ok := errors.AsType[*evidence.ItemError](err); !ok || filepath.Clean(e.Path) != path {
					t.Errorf("%s, %+v: %v", name, c, err)
				}
				continue
			}
			r := open(testenv.Must(data, err))
			it := r.Report.Faulty[0]
			if sealed.Payload.Faulty != 1 || !slices.Contains(r.Report.Qualifiers, capsule.Incomplete) || it.Stored() != (it.Status == evidence.Changed) {
				t.Errorf("%s, %+v: %+v", name, c, it)
			}
			if c.midRead && !bytes.HasPrefix(noise(c.size), []byte(readFile(r, it.Name))) {
				t.Errorf("%s: the read was not bounded by what was there: %d bytes", name, it.Size)
			}
		}
	}
}

func TestTimesOfAnyEra(t *testing.T) {
	fsys := fstest.MapFS{}
	for _, when := range []time.Time{
		time.Date(1960, 2, 29, 1, 2, 3, 5, time.UTC), time.Unix(0, 0), time.Date(1975, 1, 1, 0, 0, 1, 0, time.FixedZone("", 5*3600+1800)),
		time.Date(2110, 1, 1, 0, 0, 0, 999_999_999, time.UTC), time.Date(30828, 9, 14, 2, 48, 5, 477_580_700, time.UTC), time.Unix(-1<<55, 1),
	} {
		fsys[when.String()] = &fstest.MapFile{ModTime: when}
	}
	data := mustSeal(collect(evidence.FS(".", fsys)), capsule.SealOptions{})
	r, dir := open(data), t.TempDir()
	shortfalls := testenv.Must(extract(data, dir)).Shortfalls
	for name, f := range fsys {
		it := testenv.Must(r.Find("payload/" + name))
		restored := testenv.Must(os.Stat(filepath.Join(dir, it.Name))).ModTime().Equal(f.ModTime)
		reported := slices.ContainsFunc(shortfalls, func(s capsule.Shortfall) bool { return s.Name == it.Name })
		if !it.ModTime.Equal(f.ModTime) || restored == reported {
			t.Errorf("%s: recorded as %v, restored %v, reported %v", name, it.ModTime, restored, reported)
		}
	}
}
