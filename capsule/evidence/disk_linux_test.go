package evidence_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func itemNamed(t *testing.T, items []*evidence.Item, name string) *evidence.Item {
	t.Helper()
	i := slices.IndexFunc(items, func(it *evidence.Item) bool { return it.Name == "payload/"+name })
	if i < 0 {
		t.Fatalf("there is no item %s", name)
	}
	return items[i]
}

// stored returns the items as a reader of the inventory gets them.
func stored(c *evidence.Collection) []*evidence.Item {
	var encoded bytes.Buffer
	testenv.Do(c.Inventory().Encode(&encoded))
	return testenv.Must(evidence.Decode(&encoded)).Items
}

func TestFollowedLinksAreNotedAndRecorded(t *testing.T) {
	here := inScratch(t, "examiner/secret", "image/plain")
	testenv.Do(errors.Join(os.Symlink(here+"/examiner/secret", "image/file"), os.Symlink(here+"/examiner", "image/dir")))
	for _, c := range []struct {
		source         evidence.Source
		item, followed string
	}{
		{evidence.Path("image/file"), "file", "/examiner/secret"},
		{evidence.Path("image/dir/"), "dir", "/examiner"},
		{evidence.Path("image/dir/secret"), "secret", "/examiner/secret"},
		{evidence.KeepPaths("image/file"), "image/file", "/examiner/secret"},
		{evidence.KeepPaths("image/dir/secret"), "image/dir", "/examiner"},
		{evidence.List("image/dir", "image/dir/secret"), "image/dir", "/examiner"},
		{evidence.List("image/file"), "image/file", ""},
		{evidence.Path("image"), "image/file", ""},
		{evidence.Path("image/plain"), "plain", ""},
	} {
		got := mustCollect(t, evidence.Options{}, c.source)
		it := itemNamed(t, stored(got), c.item)
		if strings.TrimPrefix(it.Followed(), here) != c.followed {
			t.Errorf("%s: followed %q", c.item, it.Followed())
		}
		wantText(t, c.item, got.Notes, c.followed)
	}
}

func TestWhatCannotBeReadSaysWhatItIs(t *testing.T) {
	inScratch(t)
	testenv.Do(errors.Join(os.Symlink("nowhere", "dangling"), unix.Mkfifo("pipe", 0o600), unix.Mknod("socket", unix.S_IFSOCK|0o600, 0)))
	const dangles = `symbolic link to "nowhere", which does not exist`
	for _, source := range []evidence.Source{evidence.Path("dangling"), evidence.KeepPaths("dangling")} {
		_, err := evidence.Collect(t.Context(), evidence.Options{}, source)
		if !errors.Is(err, os.ErrNotExist) || !strings.Contains(err.Error(), dangles) {
			t.Errorf("got %v", err)
		}
		wantText(t, "under KeepGoing", mustCollect(t, evidence.Options{KeepGoing: true}, source).Warnings, dangles)
	}

	c := mustCollect(t, evidence.Options{}, evidence.Path("socket"))
	_, err := io.ReadAll(testenv.Must(c.Open(context.Background(), c.Items[0])))
	if err == nil || !strings.Contains(err.Error(), "it is a socket") {
		t.Errorf("got %v", err)
	}

	write := func(path string) { testenv.Do(os.WriteFile(path, []byte("at last"), 0)) }
	c = mustCollect(t, evidence.Options{OnWait: write}, evidence.Path("pipe"))
	if got := readItem(t, c, c.Items[0]); got != "at last" {
		t.Errorf("read %q", got)
	}
	if c = mustCollect(t, evidence.Options{}, evidence.List("pipe")); c.Items[0].Type != evidence.Pipe {
		t.Errorf("a listed pipe became %+v", c.Items[0])
	}
}

func TestTimesAreFromBeforeTheRead(t *testing.T) {
	inScratch(t, "ev/file")
	testenv.Do(os.Symlink("file", "ev/link"))
	long := unix.NsecToTimespec(1e18 + 7)
	for _, name := range []string{"ev/file", "ev/link", "ev"} {
		testenv.Do(unix.UtimesNanoAt(unix.AT_FDCWD, name, []unix.Timespec{long, long}, unix.AT_SYMLINK_NOFOLLOW))
	}
	c := mustCollect(t, evidence.Options{}, evidence.Path("ev"))
	for _, it := range stored(c) {
		var st unix.Statx_t
		testenv.Do(unix.Statx(unix.AT_FDCWD, strings.TrimPrefix(it.Name, "payload/"), unix.AT_SYMLINK_NOFOLLOW, unix.STATX_ALL, &st))
		bornRight := st.Mask&unix.STATX_BTIME == 0 || it.BirthTime.Equal(time.Unix(st.Btime.Sec, int64(st.Btime.Nsec)))
		if it.AccessTime.UnixNano() != 1e18+7 || it.Inode != st.Ino || !bornRight {
			t.Errorf("%+v", it)
		}
	}
}

func TestKeptFoldersHaveTheirOwnModes(t *testing.T) {
	inScratch(t, "home/a/history")
	testenv.Do(os.Chmod("home/a", 0o710))
	if it := itemNamed(t, mustCollect(t, evidence.Options{}, evidence.List("home/a/history")).Items, "home/a"); it.Mode != 0o710 {
		t.Errorf("%+v", it)
	}
}

// /dev/pts is a mount point on every Linux host and in containers, and is small.
func TestMountPoints(t *testing.T) {
	if _, err := os.Stat("/dev/pts/ptmx"); err != nil {
		testenv.Absent(t, "/dev/pts")
	}
	opts := evidence.Options{KeepGoing: true, Exclude: []string{"shm"}}
	c := mustCollect(t, opts, evidence.Path("/dev"))
	itemNamed(t, c.Items, "dev/pts/ptmx")
	wantText(t, "entering", c.Notes, `"/dev/pts" is a mount point, and what is mounted there is included`)

	opts.OneFileSystem = true
	for _, source := range []evidence.Source{evidence.Path("/dev"), evidence.List("/dev/null", "/dev/pts")} {
		if it := itemNamed(t, mustCollect(t, opts, source).Items, "dev/pts"); it.Status != evidence.Excluded || it.Detail != "a mount point" {
			t.Errorf("%+v", it)
		}
	}
	for _, source := range []evidence.Source{evidence.KeepPaths("/dev", "/dev/pts"), evidence.List("/dev/pts"), evidence.List("/dev", "/dev/pts/ptmx")} {
		itemNamed(t, mustCollect(t, opts, source).Items, "dev/pts/ptmx")
	}
}

func TestSparseFilesReadTrue(t *testing.T) {
	inScratch(t)
	const size = 5<<20 + 11
	for _, offsets := range [][]int64{{}, {0}, {size - 4}, {4095, 2 << 20, 2<<20 + 8192, 4 << 20}} {
		want := make([]byte, size)
		f := testenv.Must(os.Create("sparse"))
		testenv.Do(f.Truncate(size))
		for _, offset := range offsets {
			testenv.Must(f.WriteAt([]byte("data"), offset))
			copy(want[offset:], "data")
		}
		testenv.Do(f.Close())
		c := mustCollect(t, evidence.Options{}, evidence.Path("sparse"))
		if it := c.Items[0]; readItem(t, c, it) != string(want) || it.Status != evidence.Whole || it.Holes() < 4<<20 {
			t.Errorf("data at %v: %+v", offsets, it)
		}
	}
}
