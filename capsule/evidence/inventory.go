package evidence

import (
	"slices"
	"strings"
	"time"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// InventoryPath is the entry that holds the inventory.
const InventoryPath = "x-evidence/inventory.jsonl"

// MaxLineSize is the limit on one line of a stored inventory, in bytes.
const MaxLineSize = 64 << 10

const inventoryVersion = 1

// An Inventory records what was found, and what became of it.
type Inventory struct {
	Host    string // empty if not recorded
	Sources []SourcePath
	Items   []*Item // each folder before what it holds
}

// MakeReproducible drops all that differs between two copies of one tree: the
// host, the sources, owners, inode numbers, extended attributes, followed links,
// and all times but that of modification. It changes the items themselves.
func (inv *Inventory) MakeReproducible() {
	inv.Host, inv.Sources = "", nil
	for _, it := range inv.Items {
		it.Owner, it.Inode = nil, 0
		it.ChangeTime, it.AccessTime, it.BirthTime = time.Time{}, time.Time{}, time.Time{}
		if it.rare != nil {
			rare := it.editDetails()
			rare.followed, rare.attributes, rare.attributesError = "", nil, ""
		}
	}
}

// A SourcePath says where on the host an item came from.
type SourcePath struct{ Name, Path string }

// A Tally counts the items of an inventory.
type Tally struct {
	Files    int   // stored
	Bytes    int64 // in those files, before any compression
	Folders  int
	Links    int // symbolic
	Special  int // pipes, sockets and devices
	Excluded int
	Faulty   int // changed, partial, unreadable or missing
}

// Count adds up items.
func Count(items []*Item) (t Tally) {
	for _, it := range items {
		if it.Status.Faulty() {
			t.Faulty++
		}
		switch {
		case it.Status == Excluded:
			t.Excluded++
		case it.Status.Omitted(), it.Name == Root && it.Type == Folder:
		case it.Type == File:
			t.Files++
			t.Bytes += it.Size
		case it.Type == Folder:
			t.Folders++
		case it.Type == Symlink:
			t.Links++
		default:
			t.Special++
		}
	}
	return t
}

// A shapeChecker holds items, one by one, to the shape of a tree. Reader and
// writer both use it. It is what makes an inventory safe to extract: since the
// parent of every item is a folder, no path leads through a link.
type shapeChecker map[string]*Item

var knownTypes = []Type{File, Folder, Symlink, Pipe, Socket, BlockDevice, CharDevice, Unknown}

func (seen shapeChecker) add(it *Item) error {
	if fault := seen.fault(it); fault != "" {
		return problem.New(problem.InventoryInvalid, "the inventory's item %s %s", text.Quote(it.Name), fault)
	}
	seen[it.Name] = it
	return nil
}

func (seen shapeChecker) fault(it *Item) string {
	parentName, _ := names.Parent(it.Name)
	parent, first := seen[parentName], seen[it.HardLink]
	switch {
	case !validName(it.Name) || it.Name != Root && !strings.HasPrefix(it.Name, Root+"/"):
		return "is not a plain path under " + Root
	case seen[it.Name] != nil:
		return "is listed twice"
	case !slices.Contains(knownTypes, it.Type) || it.Type == Unknown && !it.Status.Omitted():
		return "has no known type"
	case it.Status != Whole && !it.Status.Omitted() && (it.Type != File || it.Status != Changed && it.Status != Partial):
		return "has no known status"
	case it.Name == Root && (it.Type != Folder || it.Status != Whole || len(seen) > 0):
		return "must be a folder, and come first"
	case it.Name != Root && parentName != Root && (parent == nil || parent.Type != Folder || parent.Status != Whole):
		return "does not lie in a folder that is listed before it"
	case it.Size < 0:
		return "has a negative size"
	case (it.Target != "") != (it.Type == Symlink && it.Status == Whole) || strings.Contains(it.Target, "\x00"):
		return "has a link target that is missing, out of place or impossible"
	case it.HardLink != "" && (first == nil || !first.Stored() || first.HardLink != "" || !it.Stored() || first.SHA256 != it.SHA256):
		return "is a hard link to no earlier file with the same content"
	case it.Stored() && !entryFits(it):
		return "names an entry that is not its own"
	}
	return ""
}

// entryFits ties entry to name, so that those who unzip a capsule and those
// who extract it find the same content under the same name.
func entryFits(it *Item) bool {
	suffix, ok := strings.CutPrefix(it.Entry, names.Escape(it.Name))
	if it.Compressed {
		return ok && (suffix == zstdSuffix || suffix == zstdClashSuffix)
	}
	return ok && suffix == ""
}
