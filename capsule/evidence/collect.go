package evidence

import (
	"context"
	"crypto"
	"errors"
	"io/fs"
	"os"
	"os/user"
	"strconv"
	"sync"
	"sync/atomic"
)

var (
	// ErrChanged means that a file changed, or was replaced, during the seal.
	ErrChanged = errors.New("modified or replaced during the seal")
	// ErrSameName means that two sources would have one name in the capsule.
	// Source.As and KeepPaths keep them apart.
	ErrSameName = errors.New("two sources would have the same name")
)

// An ItemError is a failure to read one item, of the kind that KeepGoing records instead.
type ItemError struct {
	Path string // on the disk, or else within the capsule
	Err  error
}

func (e *ItemError) Error() string { return strconv.Quote(e.Path) + ": " + e.Err.Error() }

// Unwrap returns the cause.
func (e *ItemError) Unwrap() error { return e.Err }

// An explainedError has a clearer message than its cause.
type explainedError struct {
	message string
	cause   error
}

func (e *explainedError) Error() string { return e.message }

func (e *explainedError) Unwrap() error { return e.cause }

// Options adjust Collect.
type Options struct {
	// Exclude lists glob patterns, in which ** crosses folders. One without a
	// slash matches a name at any depth. One with a slash matches a whole path:
	// below a source, below Root, or as it is on the disk, but no wildcard
	// matches a folder above the source. One that ends in a slash matches
	// folders only. What is excluded is recorded, but an excluded folder is not
	// entered. To exclude every source whole is an error. On Windows a backslash
	// is a slash, and case does not count.
	Exclude []string
	// KeepGoing records an item that is unreadable, missing or changing, where
	// otherwise Collect or the seal would fail with an *ItemError. Bad sectors
	// are then stored as zeros, and listed by Item.UnreadableRanges.
	KeepGoing bool
	// OneFileSystem records a mount point within a source as Excluded.
	OneFileSystem bool
	// Hashes are recorded for each file beside its SHA-256: crypto.MD5, crypto.SHA1 or both.
	Hashes []crypto.Hash
	// OnWait, unless nil, is called when a source is a named pipe that has had
	// no writer for a second. The seal goes on waiting. The call comes on a
	// goroutine of its own.
	OnWait func(path string)
}

// A Collection is what Collect found, not yet read. It serves for one seal,
// which fills in the items.
type Collection struct {
	// Items has each folder before what it holds. Setting a file's Status to
	// Excluded before the seal leaves it out.
	Items []*Item
	// Warnings are about sources that were excluded whole, names that other
	// systems cannot hold, attributes that could not be read, and patterns that
	// matched nothing.
	Warnings []string
	// Notes tell of links that were followed, and of mount points.
	Notes []string

	recorder
	sources  []SourcePath
	zstNames map[string]bool // the items whose own names end in .zst
	// spareRoom is nil unless the collection is for a volume. It is then how many
	// bytes its files may still yield beyond the sizes that they stated.
	spareRoom *atomic.Int64
}

// Collect walks the sources and notes each item, without reading any content.
func Collect(ctx context.Context, opts Options, sources ...Source) (*Collection, error) {
	w, err := NewWalker(opts, sources...)
	if err != nil {
		return nil, err
	}
	var items []*Item
	err = w.Walk(ctx, func(it *Item) error {
		items = append(items, it)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return w.Collection(items), nil
}

// A recorder writes into items what the walk and the reading learn.
type recorder struct {
	opts   Options
	owners *ownerCache
}

// smallestHole is the least that counts as sparse. Small files often have no blocks of their own.
const smallestHole = 1 << 20

// describe copies what stat told into an item.
func (r *recorder) describe(it *Item, s fileStat) {
	it.Type, it.id, it.Inode = s.itemType(), s.id, s.id.inode
	it.Mode, it.HasMode = s.mode&keptModeBits, s.hasMode
	it.ModTime, it.ChangeTime = s.modTime, s.changeTime
	it.AccessTime, it.BirthTime = s.accessTime, s.birthTime
	if it.Type == File {
		it.Size = s.size
		if s.holes >= smallestHole {
			it.editDetails().holes = s.holes
		}
	}
	if s.hasOwner {
		it.Owner = r.owners.lookUp(s.uid, s.gid)
	}
}

// fail returns an *ItemError, or under KeepGoing records err as the item's status.
func (r *recorder) fail(it *Item, status Status, err error) error {
	err = withoutPath(err)
	if !r.opts.KeepGoing {
		return &ItemError{Path: it.origin.location(it.Name), Err: err}
	}
	if status == Unreadable && errors.Is(err, fs.ErrNotExist) {
		status = Missing
	}
	// The inventory has the system's own words, since a reproducible capsule
	// must have the same bytes in every release.
	if explained, ok := errors.AsType[*explainedError](err); ok {
		err = explained.cause
	}
	it.Status, it.Detail = status, shorten(err.Error())
	return nil
}

// shorten keeps a message from taking an inventory's line over its limit.
func shorten(message string) string {
	const longest = 1000
	return message[:min(len(message), longest)]
}

// withoutPath drops the path from an error, since the item has its own.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}

// An ownerCache looks up the names of each user and group once.
type ownerCache struct {
	mu    sync.Mutex
	known map[[2]uint32]*Owner
}

func (c *ownerCache) lookUp(uid, gid uint32) *Owner {
	c.mu.Lock()
	defer c.mu.Unlock()
	o := c.known[[2]uint32{uid, gid}]
	if o == nil {
		o = &Owner{UID: uid, GID: gid}
		if u, err := user.LookupId(strconv.FormatUint(uint64(uid), 10)); err == nil {
			o.User = u.Username
		}
		if g, err := user.LookupGroupId(strconv.FormatUint(uint64(gid), 10)); err == nil {
			o.Group = g.Name
		}
		c.known[[2]uint32{uid, gid}] = o
	}
	return o
}

// Find returns the items that are this very file on the disk, under any name.
func (c *Collection) Find(file fs.FileInfo) []*Item {
	var found []*Item
	for _, it := range c.Items {
		if it.Stored() && it.Size == file.Size() && it.ModTime.Equal(file.ModTime()) && it.origin.path != "" {
			if info, err := statPath(it.origin.location(it.Name)); err == nil && os.SameFile(info, file) {
				found = append(found, it)
			}
		}
	}
	return found
}

// Inventory returns the record of the collection, once its files have been read and hashed.
func (c *Collection) Inventory() *Inventory {
	first := map[[2]uint64]*Item{}
	for _, it := range c.Items {
		if !it.id.manyNames || !it.Stored() {
			continue
		}
		file := [2]uint64{it.id.device, it.id.inode}
		if earlier := first[file]; earlier == nil {
			first[file] = it
		} else if earlier.SHA256 == it.SHA256 { // they differ if it changed between the reads
			it.HardLink = earlier.Name
		}
	}
	host, _ := os.Hostname() // left out if the system has none
	return &Inventory{Host: host, Sources: c.sources, Items: c.Items}
}
