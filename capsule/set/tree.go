package set

import (
	"bytes"
	"crypto"
	"hash/maphash"
	"maps"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/multihash"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A tree joins the payloads of the volumes of one set, and checks that they make
// one tree: no name is used twice, and every file that is in pieces has them all.
type tree struct {
	root string // goes before "payload"; empty, or a path and a slash
	// partial means that some volumes are not read, so pieces are left as they are.
	partial bool

	seeds  [2]maphash.Seed
	names  map[nameHash]bool // true for a folder; nil if the tree has one member only
	pieced map[string]*piecedFile
	links  map[linkGroup]string // the first name of each file that has several

	total  evidence.Tally
	faulty []*evidence.Item
}

// A nameHash stands for a name, to save memory. Its seeds are random, so nobody
// can make two names collide, and among a billion the chance is below 1 in 10^11.
type nameHash [12]byte

type linkGroup struct {
	set     capsule.SetID
	number  int64
	content manifest.Hash
}

// A piecedFile is a file of which some pieces have been met.
type piecedFile struct {
	pieces []*evidence.Item
	size   int64
	kinds  []crypto.Hash
	hashes *multihash.Writer // of the whole file
}

func newTree(root string, hasVolumes bool) *tree {
	t := &tree{root: root}
	if hasVolumes {
		t.seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}
		t.names, t.pieced, t.links = map[nameHash]bool{}, map[string]*piecedFile{}, map[linkGroup]string{}
	}
	return t
}

// A batch is the items of one capsule, as the tree of the set has them.
type batch struct {
	// items has each folder before what it holds, also one that an earlier batch had.
	items []*evidence.Item
	// renamed gives, for an item of the capsule, that of items, unless they are the same.
	renamed map[*evidence.Item]*evidence.Item
	// pieces has the items of the capsule that are pieces. The last piece of a file
	// is among items as the whole file, and any other only under the name of the whole.
	pieces map[*evidence.Item]*piecedFile
	// provisional has those of items that a listing leaves out: the folders and omissions
	// that are repeated, and the files that are not whole yet.
	provisional map[*evidence.Item]bool
}

// inTree returns the item of the tree for an item of the capsule.
func (b *batch) inTree(it *evidence.Item) *evidence.Item {
	if renamed := b.renamed[it]; renamed != nil {
		return renamed
	}
	return it
}

// add takes the items of the next capsule. Those outside its payload go under
// records. volume is nil unless the capsule is one. An error is a *problem.Error.
func (t *tree) add(items []*evidence.Item, records string, volume *capsule.Volume) (*batch, error) {
	b := &batch{
		items:   make([]*evidence.Item, 0, len(items)),
		renamed: map[*evidence.Item]*evidence.Item{}, pieces: map[*evidence.Item]*piecedFile{}, provisional: map[*evidence.Item]bool{},
	}
	var payload []*evidence.Item
	for _, stored := range items {
		it, prefix, isFinal := stored, records, true
		if stored.Name == evidence.Root || strings.HasPrefix(stored.Name, evidence.Root+"/") {
			var err error
			it, isFinal, err = t.addToPayload(b, stored, volume)
			if err != nil {
				return nil, err
			}
			prefix = t.root
			if isFinal && it.Name != evidence.Root {
				payload = append(payload, it)
			}
		}
		it = withPrefix(prefix, it)
		if it != stored {
			b.renamed[stored] = it
		}
		if !isFinal {
			b.provisional[it] = true
		} else if it.Status.Faulty() {
			t.faulty = append(t.faulty, it)
		}
		b.items = append(b.items, it)
	}
	t.total = addTallies(t.total, evidence.Count(payload))
	return b, nil
}

// addToPayload returns what an item is in the tree. isFinal is false for a
// folder or an omission that the tree has already, and for a piece that is not the last.
func (t *tree) addToPayload(b *batch, stored *evidence.Item, volume *capsule.Volume) (it *evidence.Item, isFinal bool, err error) {
	it = stored
	if t.names == nil {
		return it, true, nil
	}
	if it.Status.Omitted() {
		// Every shard records a folder that it did not enter, though others may have
		// entered it. So an omission is kept apart from real names, which hold no NUL.
		isNew, err := t.claim(it.Name+"\x00"+string(it.Status), true)
		return it, isNew, err
	}
	if piece := it.Piece(); piece != nil && volume != nil && !t.partial {
		it, err = t.addPiece(b, stored)
		if err != nil || !piece.Last {
			return it, false, err
		}
	} else if isNew, err := t.claim(it.Name, it.Type == evidence.Folder); !isNew {
		return it, false, err
	}
	if it.LinkGroup() != 0 && volume != nil {
		group := linkGroup{volume.Set, it.LinkGroup(), it.SHA256}
		if first, known := t.links[group]; known {
			it = new(*it)
			it.HardLink = first
		} else {
			t.links[group] = it.Name
		}
	}
	return it, true, nil
}

// claim records a name. Only a folder may have been recorded before.
func (t *tree) claim(name string, isFolder bool) (isNew bool, err error) {
	var key nameHash
	for i, seed := range t.seeds {
		sum := maphash.String(seed, name)
		for n := range len(key) / 2 {
			key[i*len(key)/2+n] = byte(sum >> (8 * n))
		}
	}
	wasFolder, taken := t.names[key]
	if taken && (!wasFolder || !isFolder) {
		return false, problem.New(problem.ConflictingItem, "an earlier member of the set has an item of this name too").At(name)
	}
	t.names[key] = isFolder
	return !taken, nil
}

// addPiece returns the whole file for its last piece, and for any other an item with the name of the whole.
func (t *tree) addPiece(b *batch, it *evidence.Item) (*evidence.Item, error) {
	piece := it.Piece()
	file := t.pieced[piece.Of]
	if file == nil && piece.Offset == 0 {
		if _, err := t.claim(piece.Of, false); err != nil {
			return nil, err
		}
		file = &piecedFile{kinds: append([]crypto.Hash{crypto.SHA256}, piece.Hashes...)}
		file.hashes = multihash.New(file.kinds)
		t.pieced[piece.Of] = file
	}
	// The content of one capsule is read in no fixed order, so it can have only one piece of a file.
	if file == nil || piece.Offset != file.size || len(file.pieces) > 0 && b.pieces[file.pieces[len(file.pieces)-1]] != nil {
		return nil, problem.New(problem.MissingPiece, "this piece of %s does not follow on from one in an earlier volume", text.Quote(piece.Of)).At(it.Name)
	}
	file.pieces = append(file.pieces, it)
	file.size += it.Size
	b.pieces[it] = file
	if piece.Last {
		delete(t.pieced, piece.Of)
		return evidence.JoinPieces(file.pieces), nil
	}
	unfinished := *it
	unfinished.Name = piece.Of
	return &unfinished, nil
}

// checkWholeFiles holds each file that the batch has completed to the hashes
// that its last piece states. The content of all its pieces must have gone to their files' hashes.
func (b *batch) checkWholeFiles() error {
	for piece, file := range b.pieces {
		if !piece.Piece().Last {
			continue
		}
		whole, sums := b.inTree(piece), file.hashes.Sums()
		for _, kind := range append([]crypto.Hash{crypto.SHA256}, multihash.Supported...) {
			var computed []byte
			if i := slices.Index(file.kinds, kind); i >= 0 {
				computed = sums[i]
			}
			if !bytes.Equal(computed, whole.Sum(kind)) {
				return problem.New(problem.InventoryMismatch, "the pieces of this file do not have the %v that the last of them states", kind).At(whole.Name)
			}
		}
	}
	return nil
}

// checkComplete follows the last volume.
func (t *tree) checkComplete() error {
	if len(t.pieced) == 0 || t.partial {
		return nil
	}
	name := slices.Min(slices.Collect(maps.Keys(t.pieced)))
	return problem.New(problem.MissingPiece, "no volume has the rest of this file, from byte %d on", t.pieced[name].size).At(name)
}

func withPrefix(prefix string, it *evidence.Item) *evidence.Item {
	if prefix == "" {
		return it
	}
	moved := *it
	moved.Name = prefix + it.Name
	if it.HardLink != "" {
		moved.HardLink = prefix + it.HardLink
	}
	return &moved
}

func addTallies(a, b evidence.Tally) evidence.Tally {
	return evidence.Tally{
		Files: a.Files + b.Files, Bytes: a.Bytes + b.Bytes, Folders: a.Folders + b.Folders, Links: a.Links + b.Links,
		Special: a.Special + b.Special, Excluded: a.Excluded + b.Excluded, Faulty: a.Faulty + b.Faulty,
	}
}
