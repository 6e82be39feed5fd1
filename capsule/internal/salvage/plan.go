package salvage

import (
	"cmp"
	"slices"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A file is one that the capsule has, or is known to have had.
type file struct {
	item *evidence.Item
	// doubt says why nothing vouches for the file. If it is empty, item.SHA256 is signed.
	doubt string
	// sized says that item.Size is signed too.
	sized bool
	// copies are the places where its content may be, the likeliest first.
	copies []storedCopy
	// twins are its further names. Each has a copy of the content, so one intact copy restores them all.
	twins []*file
	// sameAs, unless nil, is a verified file of an earlier volume that this is a further name of.
	sameAs    *evidence.Item
	inPayload bool
	// prefix goes before its name in the tree.
	prefix string
}

// name returns the file's name in the tree.
func (f *file) name() string { return f.prefix + f.item.Name }

// asVerified returns the item that is written if the file is verified.
func (f *file) asVerified() *evidence.Item { return renamed(f.item, VerifiedFolder+"/"+f.name()) }

func renamed(it *evidence.Item, name string) *evidence.Item {
	placed := *it
	placed.Name = name
	return &placed
}

// A storedCopy is an entry that may hold a file's content.
type storedCopy struct {
	zipfile.Found
	view       view
	source     *source
	compressed bool
}

// ownCopy returns the entry that is given out if nothing vouches for any.
func (f *file) ownCopy() (storedCopy, bool) {
	if len(f.copies) == 0 {
		return storedCopy{}, false
	}
	c := f.copies[0]
	return c, !c.Guess && c.Standing >= zipfile.Loose && c.Name == f.item.Entry
}

// The reasons why nothing vouches for a file whose content may be intact.
const (
	recordsLost    = "the signed records are lost"
	manifestLost   = "only the manifest lists it, and that is lost"
	notListed      = "the signed records do not list it"
	recordsDiffer  = "the manifest and the inventory give different hashes for it"
	mayBeInPayload = "; it may belong to an archive that is stored in another file"
)

// plan returns the files, and the items that have no content.
func (c *Capsule) plan() (files []*file, others []*evidence.Item) {
	if c.content == nil {
		return nil, nil
	}
	rows := make(map[string]manifest.Hash, len(c.index))
	for _, row := range c.index {
		rows[row.Path] = row.SHA256
	}
	known := map[string]bool{layout.Manifest: true, layout.Envelope: true}
	firstNames := map[string]*file{}
	for _, it := range c.inventoryItems() {
		if !it.Stored() {
			others = append(others, it)
			continue
		}
		known[it.Entry] = true
		f := &file{item: it, inPayload: true, sized: true, copies: c.copiesOf(it)}
		if hash, found := rows[it.Entry]; c.index != nil && (!found || !it.Compressed && hash != it.SHA256) {
			f.doubt = recordsDiffer
		}
		if first := firstNames[it.HardLink]; first != nil && first.doubt == "" && f.doubt == "" {
			first.twins, first.copies = append(first.twins, f), append(first.copies, f.copies...)
			continue
		}
		firstNames[it.Name] = f
		files = append(files, f)
	}

	files = append(files, c.claimed(known)...)

	signed := c.index
	if signed == nil && c.inventory != nil {
		signed = manifest.Index{{Path: evidence.InventoryPath, SHA256: c.inventoryHash}}
	}
	for _, row := range signed {
		if known[row.Path] {
			continue
		}
		known[row.Path] = true
		f := c.asStored(row.Path, "")
		f.item.SHA256 = row.SHA256
		if c.inventory != nil && inPayload(row.Path) {
			f.doubt = "the manifest lists it, but the inventory does not"
		}
		files = append(files, f)
	}
	return append(files, c.unsigned(known)...), others
}

// claimed returns the files that only unsigned records name.
func (c *Capsule) claimed(known map[string]bool) (files []*file) {
	doubt := cmp.Or(c.disowned, recordsLost)
	if c.claimedInventory != nil {
		for _, it := range c.claimedInventory.Items {
			if it.Stored() {
				known[it.Entry] = true
				files = append(files, &file{item: it, doubt: doubt, inPayload: true, sized: true, copies: c.copiesOf(it)})
			}
		}
	}
	for _, row := range c.claimedIndex {
		if !known[row.Path] && len(c.content.named(row.Path, zipfile.Loose)) == 0 {
			known[row.Path] = true
			files = append(files, c.asStored(row.Path, doubt))
		}
	}
	return files
}

// unsigned returns the entries that no signed record names.
func (c *Capsule) unsigned(known map[string]bool) (files []*file) {
	// An entry whose name is damaged has been found under its right name too.
	renamed := map[int64]bool{}
	for _, e := range c.content.Entries {
		if e.Guess && known[e.Name] {
			renamed[e.Header] = true
		}
	}
	for _, e := range c.content.Entries {
		if known[e.Name] || e.Guess || e.Standing == zipfile.Enclosed || renamed[e.Header] {
			continue
		}
		known[e.Name] = true
		doubt := cmp.Or(c.disowned, recordsLost)
		if c.index != nil || c.inventory != nil && inPayload(e.Name) {
			doubt = notListed
		} else if c.inventory != nil {
			doubt = manifestLost
		}
		f := c.asStored(e.Name, doubt)
		if f.copies[0].Standing == zipfile.Loose {
			f.doubt += mayBeInPayload
		}
		files = append(files, f)
	}
	return files
}

func (c *Capsule) asStored(name, doubt string) *file {
	it := &evidence.Item{Name: name, Entry: name, Type: evidence.File}
	return &file{item: it, inPayload: inPayload(name), doubt: doubt, copies: c.copiesOf(it)}
}

func (c *Capsule) copiesOf(it *evidence.Item) (copies []storedCopy) {
	for _, e := range c.content.named(it.Entry, zipfile.Enclosed) {
		stored := storedCopy{Found: *e, view: c.content.view, source: c.source, compressed: it.Compressed}
		copies = append(copies, stored)
		if c.content.unmoved != nil {
			stored.view, stored.Guess = c.content.unmoved, true
			copies = append(copies, stored)
		}
	}
	return slices.Clip(copies)
}

func inPayload(name string) bool {
	return name == evidence.Root || strings.HasPrefix(name, evidence.Root+"/")
}
