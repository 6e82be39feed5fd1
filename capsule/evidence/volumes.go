package evidence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// VolumeOptions say how Walker.Divide fills volumes.
type VolumeOptions struct {
	// Room is how many bytes the items may add to an empty capsule, with their
	// ZIP headers, their rows in the manifest and their lines in the inventory.
	Room int64
	// MaxItems is how many items a volume may have.
	MaxItems int
	// Compress leaves room for content that grows when it is compressed.
	Compress bool
	// Take, unless nil, is asked once about the name of each item. The folders above
	// a chosen one come with it. A folder that was not entered is always taken, since it may hide chosen items.
	// No source may then be a pipe or a device, since that cannot be read twice.
	Take func(name string) bool
	// Salt must be random. It keeps the names of pieces apart from all real names.
	Salt [16]byte
	// Output, unless nil, is the folder that the volumes are written to. If the
	// walk comes upon it, it is recorded as Excluded, unless it is Root, which is an error.
	Output fs.FileInfo
	// CheckOutput, unless nil, is called before Output is recorded as Excluded. Its
	// error ends the walk, so it can keep evidence in that folder from being left out.
	CheckOutput func() error
}

// Divide walks the sources and calls seal with one Collection after another,
// each small enough for a volume. seal must read every Stored item before it
// returns. Memory follows the size of a volume, and not that of the tree.
//
// Each Collection repeats the folders above its items. A file that is larger
// than a volume, and a stream of more than 1 MiB, is divided into pieces: see
// Item.Piece. Afterwards, Collection(nil) has the warnings of the whole walk.
func (w *Walker) Divide(ctx context.Context, opts VolumeOptions, seal func(*Collection) error) error {
	d := &divider{walker: w, opts: opts, seal: seal, linkGroups: map[[2]uint64]linkGroup{}, sourcePaths: map[string][]string{}}
	// Files can grow between the walk and the reading, and the inventory gains the
	// reason for each failure. A small part of every volume is kept for each of those.
	d.margin = max(128<<10, opts.Room/400)
	d.room = opts.Room - 2*d.margin
	d.volume.folders = map[*Item]bool{}
	defer d.closeSplits()
	for _, s := range w.sources {
		d.sourcePaths[s.Name] = append(d.sourcePaths[s.Name], s.Path)
	}

	// In this order, the walk never comes back to a folder that it has left.
	slices.SortStableFunc(w.origins, func(a, b *origin) int { return compareInWalkOrder(a.root, b.root) })
	w.output, w.checkOutput, w.leavesLinksUnread = opts.Output, opts.CheckOutput, true
	if err := w.Walk(ctx, func(it *Item) error { return d.add(ctx, it) }); err != nil {
		return err
	}
	for len(d.volume.items) > 0 {
		if err := d.startNextVolume(); err != nil {
			return err
		}
	}
	return nil
}

type divider struct {
	walker *Walker
	opts   VolumeOptions
	seal   func(*Collection) error
	room   int64 // that may be planned in each volume
	margin int64

	sourcePaths map[string][]string // by the name of the item
	linkGroups  map[[2]uint64]linkGroup
	parents     []*Item // the folders that the walk is in, from the top down
	volume      plannedVolume
	waiting     []*split // files whose next piece has no place yet
	measuring   encoder
}

// A linkGroup is a file that has several names.
type linkGroup struct {
	number      int64
	longestName int // of those so far, in JSON; a later one may be recorded as a link to it
}

type plannedVolume struct {
	items    []*Item
	folders  map[*Item]bool
	size     int64
	inMemory int64    // bytes of content that were read in advance
	splits   []*split // files that have a piece here
}

// maxInMemory ends a volume that has many small files whose size had to be found by reading them.
const maxInMemory = 32 << 20

// add finds a place for the next item of the walk.
func (d *divider) add(ctx context.Context, it *Item) error {
	for len(d.parents) > 0 && !isAtOrBelow(it.Name, d.parents[len(d.parents)-1].Name) {
		d.parents = d.parents[:len(d.parents)-1]
	}
	if it.Name == Root && d.walker.isOutput(it) { // it cannot be excluded, as any other folder would be
		return fmt.Errorf("%s is both what is sealed and where the set is written; give the set a folder of its own", text.Quote(it.origin.location(it.Name)))
	}
	parents := d.parents
	if it.Type == Folder && it.Status == Whole {
		d.parents = append(d.parents, it)
	}
	if d.opts.Take != nil && it.Stored() && it.reading != readAsFile {
		return fmt.Errorf("%s is a pipe or a device, which shards cannot share; seal it in volumes instead", text.Quote(it.origin.location(it.Name)))
	}
	if d.opts.Take != nil && !d.opts.Take(it.Name) && !mayHideItems(it) {
		return nil
	}
	// To read a link changes its access time, which the shard that takes it has yet to record.
	if it.Type == Symlink && it.Status == Whole {
		if err := d.walker.readLink(it); err != nil {
			return err
		}
	}
	d.joinLinkGroup(it)

	size := d.sizeOf(it)
	if it.Stored() && (hasDoubtfulSize(it) || !d.fitsAlone(parents, it, size)) {
		s, err := d.walker.openSplit(ctx, it, d.opts.Salt)
		if err != nil {
			return err
		}
		if s != nil {
			s.parents = slices.Clone(parents)
			d.waiting = append(d.waiting, s)
			return d.placePieces()
		}
		size = d.sizeOf(it)
	}
	for size > d.roomLeft(parents) {
		if len(d.volume.items) == 0 {
			return errNoRoom(it)
		}
		if err := d.startNextVolume(); err != nil {
			return err
		}
	}
	d.place(parents, it, size)
	return nil
}

// mayHideItems reports whether an item that is left out is a folder, or may be one.
func mayHideItems(it *Item) bool {
	return it.Status.Omitted() && (it.Type == Folder || it.Type == Unknown)
}

func errNoRoom(it *Item) error {
	return fmt.Errorf("what is recorded about %s and the folders above it does not fit in one volume; choose larger volumes", text.Quote(it.Name))
}

// hasDoubtfulSize reports whether only reading the file can tell how large it
// is. The files of /proc and /sys state no size or that of a page, and have no blocks.
func hasDoubtfulSize(it *Item) bool {
	if it.reading == readAsStream {
		return it.Size == 0
	}
	return !it.id.allocated && it.Size <= 64<<10
}

func (d *divider) joinLinkGroup(it *Item) {
	if !it.id.manyNames || !it.Stored() {
		return
	}
	file := [2]uint64{it.id.device, it.id.inode}
	group, known := d.linkGroups[file]
	if !known {
		group.number = int64(len(d.linkGroups)) + 1
	}
	group.longestName = max(group.longestName, jsonSize(it.Name))
	d.linkGroups[file] = group
	it.editDetails().linkGroup = group.number
}

// fitsAlone reports whether an item of that size would fit in an empty volume.
func (d *divider) fitsAlone(parents []*Item, it *Item, size int64) bool {
	if size <= d.roomLeft(parents) || it.Size <= lookAhead {
		return true
	}
	for _, folder := range parents {
		size += d.sizeOf(folder)
	}
	return size <= d.room
}

// roomLeft returns how large one more item in the given folders may be. It is
// negative if the volume takes no more items.
func (d *divider) roomLeft(parents []*Item) int64 {
	v := &d.volume
	room, count := d.room-v.size, len(v.items)+1
	for _, folder := range slices.Backward(parents) {
		if v.folders[folder] {
			break // and so are all above it
		}
		room -= d.sizeOf(folder)
		count++
	}
	if count > d.opts.MaxItems || v.inMemory > maxInMemory {
		return -1
	}
	return room
}

func (d *divider) place(parents []*Item, it *Item, size int64) {
	v := &d.volume
	for _, folder := range parents {
		if !v.folders[folder] {
			d.place(nil, folder, d.sizeOf(folder))
		}
	}
	if it.Type == Folder {
		v.folders[it] = true
	}
	if content, ok := it.details().supplier.(inMemory); ok {
		v.inMemory += int64(len(content))
	}
	v.items = append(v.items, it)
	v.size += size
}

// placePieces seals volumes until every waiting file has had its last piece
// placed. A piece counts as the last if the file's stated size says so; should
// the file turn out to be longer, sealVolume has it wait again.
func (d *divider) placePieces() error {
	for len(d.waiting) > 0 {
		s := d.waiting[0]
		piece := s.nextPiece()
		room := d.roomLeft(s.parents) - d.sizeOf(piece)
		if d.opts.Compress {
			room -= room / 100
		}
		volumeIsFull := true
		switch rest := s.statedRest(); {
		case rest > 0 && rest <= room:
			piece.Size, volumeIsFull = rest, false
		case room >= smallestPiece:
			piece.Size = room - room%pieceAlignment
		case len(d.volume.items) == 0:
			return errNoRoom(s.whole)
		}
		if piece.Size > 0 {
			d.waiting = d.waiting[1:]
			d.volume.splits = append(d.volume.splits, s)
			d.place(s.parents, piece, d.sizeOf(piece))
		}
		if volumeIsFull {
			if err := d.sealVolume(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *divider) startNextVolume() error {
	if err := d.sealVolume(); err != nil {
		return err
	}
	return d.placePieces()
}

func (d *divider) sealVolume() error {
	v := d.volume
	c := d.walker.Collection(v.items)
	c.Warnings, c.Notes, c.sources = nil, nil, []SourcePath{}
	for _, it := range v.items {
		name := it.Name
		if piece := it.Piece(); piece != nil {
			name = piece.Of
		}
		for _, path := range d.sourcePaths[name] {
			c.sources = append(c.sources, SourcePath{Name: name, Path: path})
		}
	}
	c.spareRoom = new(atomic.Int64)
	c.spareRoom.Store(d.room - v.size + d.margin)
	if err := d.seal(c); err != nil {
		return err
	}
	d.volume = plannedVolume{folders: map[*Item]bool{}}
	for _, s := range v.splits {
		if s.ended {
			s.close()
		} else {
			d.waiting = append(d.waiting, s)
		}
	}
	return nil
}

var errOutgrewVolume = errors.New("it holds so much more than it stated that there is no room in its volume")

// hasRoomFor takes bytes from the spare room of a volume.
func (c *Collection) hasRoomFor(bytes int64) bool {
	if bytes <= 0 || c.spareRoom == nil || c.spareRoom.Add(-bytes) >= 0 {
		return true
	}
	c.spareRoom.Add(bytes)
	return false
}

// isOutput reports whether an item is the folder that the volumes go to.
func (w *Walker) isOutput(it *Item) bool {
	if w.output == nil || it.Type != Folder || it.Name == Root && it.implied || it.origin.path == "" {
		return false
	}
	info, err := os.Stat(it.origin.location(it.Name))
	return err == nil && os.SameFile(info, w.output)
}

func (d *divider) closeSplits() {
	for _, s := range slices.Concat(d.waiting, d.volume.splits) {
		s.close()
	}
}

// sizeOf returns the most that an item adds to a capsule, unless it fails or changes.
func (d *divider) sizeOf(it *Item) int64 {
	e := &d.measuring
	e.w, e.err, e.buf, e.start, e.lastLineSize = io.Discard, nil, e.buf[:0], 0, 0
	e.item(it)
	size := e.lastLineSize

	name := it.Name
	if piece := it.Piece(); piece != nil {
		name = piece.Of
		size += roomForPieceRecords
	}
	for _, path := range d.sourcePaths[name] {
		size += len(`{"source":,"name":}`+"\n") + jsonSize(path) + jsonSize(name)
	}
	// A ZIP entry has two headers and a descriptor, and a row in the manifest.
	const roomForEntry, roomForAttachmentName = 256, 100
	if rare := it.rare; rare != nil {
		for _, value := range [][]byte{encodeAttributes(rare.attributes), encodeRanges(rare.unreadable)} {
			if len(value) > maxInlineSize {
				size += len(value) + roomForEntry + 3*roomForAttachmentName
			}
		}
	}
	if !it.Stored() {
		return int64(size)
	}
	entrySize := jsonSize(it.Name) + len(zstdClashSuffix)
	size += roomForEntry + 3*entrySize + len(d.walker.opts.Hashes)*len(`,"sha1":""`+"0123456789012345678901234567890123456789")
	if it.id.manyNames {
		size += len(`,"hard_link":`) + d.linkGroups[[2]uint64{it.id.device, it.id.inode}].longestName
	}
	if d.walker.opts.KeepGoing {
		const roomForReason = 200
		size += roomForReason
	}
	if d.opts.Compress {
		return int64(size+len(`,"encoding":"zstd","entry":`)+entrySize) + it.Size + it.Size/100
	}
	return int64(size) + it.Size
}

// jsonSize returns the length of a name as a JSON string in the inventory.
func jsonSize(name string) int {
	var small [128]byte
	return len(ijson.AppendString(small[:0], names.Escape(name)))
}
