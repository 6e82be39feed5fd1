package evidence

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"io"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/lowerhex"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/winfs"
)

// storedLine has the members of all three kinds of line. Unknown ones are
// ignored, so that a later release can add some without a new version.
type storedLine struct {
	Version    int64   `json:"version"`
	Host       string  `json:"host"`
	Source     string  `json:"source"`
	Name       string  `json:"name"`
	Type       Type    `json:"type"`
	Status     Status  `json:"status"`
	Detail     string  `json:"detail"`
	Size       int64   `json:"size"`
	StatedSize *int64  `json:"stated_size"`
	SHA256     string  `json:"sha256"`
	Encoding   string  `json:"encoding"`
	Entry      string  `json:"entry"`
	Mode       string  `json:"mode"`
	UID        *uint32 `json:"uid"`
	GID        *uint32 `json:"gid"`
	User       string  `json:"user"`
	Group      string  `json:"group"`
	ModTime    string  `json:"mtime"`
	ChangeTime string  `json:"ctime"`
	AccessTime string  `json:"atime"`
	BirthTime  string  `json:"btime"`
	Inode      uint64  `json:"inode"`
	Target     string  `json:"target"`
	HardLink   string  `json:"hard_link"`

	MD5             string         `json:"md5"`
	SHA1            string         `json:"sha1"`
	Followed        string         `json:"followed"`
	Attributes      jsontext.Value `json:"xattrs"`
	AttributesError string         `json:"xattrs_error"`
	Unreadable      jsontext.Value `json:"unreadable_ranges"`

	storedSetMembers
}

// Decode reads a stored inventory, and checks that its items form a tree under
// Root. It does not compare them with any archive. What was too large for a
// line is absent until Inventory.LoadAttachments.
func Decode(r io.Reader) (*Inventory, error) {
	inventory, shape := new(Inventory), shapeChecker{}
	lines := lineReader{src: bufio.NewReaderSize(r, MaxLineSize+len("\n"))}
	// Batches of lines are parsed side by side, and then joined in their order,
	// so the error is always that of the first faulty line.
	err := pipeline.Ordered(context.Background(), pipeline.Workers(), lines.nextBatch, func(ctx context.Context, d *decoder, ticket *pipeline.Ticket) error {
		fault := d.parseBatch()
		if err := ticket.Wait(ctx); err != nil {
			return err
		}
		for _, it := range d.inventory.Items {
			if err := shape.add(it); err != nil {
				return err
			}
		}
		inventory.Host = cmp.Or(inventory.Host, d.inventory.Host)
		inventory.Sources = append(inventory.Sources, d.inventory.Sources...)
		inventory.Items = append(inventory.Items, d.inventory.Items...)
		return fault
	})
	if err != nil {
		return nil, err
	}
	inventory.dropWindowsModes()
	return inventory, nil
}

// A lineReader cuts an inventory into batches of whole lines.
type lineReader struct {
	src   *bufio.Reader
	count int // of the lines so far
	ended bool
}

func (r *lineReader) nextBatch(_ context.Context, d *decoder) (bool, error) {
	const batchSize = 64 << 10
	if r.ended {
		return false, nil
	}
	d.batch, d.number, d.readErr = d.batch[:0], r.count, nil
	for len(d.batch) < batchSize && !r.ended {
		line, err := r.src.ReadSlice('\n')
		r.count++
		r.ended = err != nil
		switch {
		case err == nil:
			d.batch = append(d.batch, line...)
		case errors.Is(err, bufio.ErrBufferFull):
			d.readErr = errLongLine()
		case !errors.Is(err, io.EOF):
			d.readErr = err
		case len(line) > 0 || r.count == 1:
			d.readErr = errInvalidLine(r.count, "is cut short")
		}
	}
	return true, nil
}

// A decoder parses one batch of lines at a time.
type decoder struct {
	batch     []byte
	readErr   error     // what came after the batch, in place of another line
	number    int       // of the current line
	inventory Inventory // what the batch holds
	owners    map[Owner]*Owner
	stored    storedLine
}

// parseBatch fills d.inventory, up to the first faulty line.
func (d *decoder) parseBatch() error {
	d.inventory = Inventory{Items: d.inventory.Items[:0]}
	if d.owners == nil {
		d.owners = map[Owner]*Owner{}
	}
	for line := range bytes.Lines(d.batch) {
		d.number++
		if err := d.line(bytes.TrimSuffix(line, []byte("\n"))); err != nil {
			return err
		}
	}
	return d.readErr
}

func (d *decoder) invalid(fault string) error { return errInvalidLine(d.number, fault) }

func errInvalidLine(number int, fault string) error {
	return problem.New(problem.InventoryInvalid, "line %d of the inventory %s", number, fault)
}

func (d *decoder) line(line []byte) error {
	if d.number == 1 {
		if err := d.checkVersion(line); err != nil {
			return err
		}
	}
	if err := ijson.CheckDepth(line); err != nil {
		return err
	}
	s := &d.stored
	*s = storedLine{}
	if err := json.Unmarshal(line, s); err != nil {
		return d.invalid("is not a JSON object with members of the right types")
	}
	entry := s.Name
	for _, text := range []*string{&s.Host, &s.Source, &s.Name, &s.Detail, &s.User, &s.Group, &s.Target, &s.HardLink, &s.Followed, &s.AttributesError} {
		unescaped, ok := names.Unescape(*text)
		if !ok {
			return d.invalid("has text that is not escaped by the rules")
		}
		*text = unescaped
	}
	switch {
	case d.number == 1:
		d.inventory.Host = s.Host
	case s.Source != "" && s.Type == "":
		d.inventory.Sources = append(d.inventory.Sources, SourcePath{Name: s.Name, Path: s.Source})
	default:
		it, err := d.item(s, entry)
		if err != nil {
			return err
		}
		d.inventory.Items = append(d.inventory.Items, it)
	}
	return nil
}

// checkVersion comes first, since a later version may give members other types.
func (d *decoder) checkVersion(line []byte) error {
	header, _ := ijson.ParseObject(nil, line) // nil, and so without a version, if it is not JSON
	switch version, err := strconv.ParseUint(string(header.Get("version")), 10, 63); {
	case err != nil || version < inventoryVersion:
		return d.invalid("gives no version")
	case version > inventoryVersion:
		return problem.New(problem.UnsupportedInventory, "the inventory has version %d, which is newer than this verifier supports; use a later release", version).AsUnsupported("unsupported_capability")
	}
	return nil
}

func (d *decoder) item(s *storedLine, entry string) (*Item, error) {
	it := &Item{
		Name: s.Name, Type: s.Type, Status: s.Status, Detail: s.Detail, Size: s.Size, StatedSize: s.StatedSize,
		Compressed: s.Encoding == "zstd", HasMode: s.Mode != "", Target: s.Target, HardLink: s.HardLink, Inode: s.Inode,
	}
	if s.Encoding != "" && !it.Compressed || (s.Entry != "") != it.Compressed || it.Compressed && !it.Stored() {
		return nil, d.invalid("has an encoding or an entry that is unknown or out of place")
	}
	if it.Stored() {
		it.Entry = entry
		if it.Compressed {
			it.Entry = s.Entry
		}
		if !lowerhex.Decode(it.SHA256[:], s.SHA256) {
			return nil, d.invalid("has no sha256 of 64 lowercase hex digits")
		}
	}
	if it.HasMode {
		mode, err := strconv.ParseUint(s.Mode, 8, 12)
		if err != nil {
			return nil, d.invalid("has a mode that is not four octal digits")
		}
		it.Mode = fromUnixMode(uint32(mode))
	}
	if s.UID != nil && s.GID != nil {
		owner := Owner{UID: *s.UID, GID: *s.GID, User: s.User, Group: s.Group}
		it.Owner = d.owners[owner]
		if it.Owner == nil {
			it.Owner = new(owner)
			d.owners[owner] = it.Owner
		}
	}
	var ok [4]bool
	it.ModTime, ok[0] = parseTime(s.ModTime)
	it.ChangeTime, ok[1] = parseTime(s.ChangeTime)
	it.AccessTime, ok[2] = parseTime(s.AccessTime)
	it.BirthTime, ok[3] = parseTime(s.BirthTime)
	if ok != [4]bool{true, true, true, true} {
		return nil, d.invalid("has a time that cannot be read")
	}
	return it, cmp.Or(d.rareMembers(s, it), d.setMembers(&s.storedSetMembers, it))
}

// dropWindowsModes forgets the modes that releases before 0.3.0 made up on Windows,
// where they recorded all that was writable as writable by everyone.
func (inv *Inventory) dropWindowsModes() {
	// There, the path of a source begins with a drive or a share.
	if len(inv.Sources) == 0 || inv.Sources[0].Path[0] == '/' || winfs.Volume(inv.Sources[0].Path) == "" {
		return
	}
	for _, it := range inv.Items {
		if it.Mode == 0o666 || it.Mode == 0o777 {
			it.Mode, it.HasMode = 0, false
		}
	}
}

func (d *decoder) rareMembers(s *storedLine, it *Item) error {
	if s.MD5 == "" && s.SHA1 == "" && s.Followed == "" && s.AttributesError == "" && s.Attributes == nil && s.Unreadable == nil {
		return nil
	}
	rare := it.editDetails()
	rare.followed, rare.attributesError = s.Followed, s.AttributesError

	var md5OK, sha1OK bool
	rare.md5, md5OK = parseSum(s.MD5, crypto.MD5)
	rare.sha1, sha1OK = parseSum(s.SHA1, crypto.SHA1)
	if !md5OK || !sha1OK {
		return d.invalid("has an md5 or a sha1 that is not lowercase hex of the right length")
	}

	ok := true
	if s.Attributes.Kind() == '"' {
		rare.attributesEntry, ok = parseAttachmentName(s.Attributes)
	} else if s.Attributes != nil {
		rare.attributes, ok = decodeAttributes(s.Attributes)
	}
	if !ok {
		return d.invalid("has extended attributes that cannot be read")
	}

	if s.Unreadable.Kind() == '"' {
		rare.unreadableEntry, ok = parseAttachmentName(s.Unreadable)
	} else if s.Unreadable != nil {
		rare.unreadable, ok = decodeRanges(s.Unreadable)
	}
	if !ok || s.Unreadable != nil && !rangesFit(it) {
		return d.invalid("has unreadable ranges that are out of order or out of place")
	}
	return nil
}

// parseSum returns nil for a hash that is absent.
func parseSum(digits string, h crypto.Hash) (sum []byte, ok bool) {
	if digits == "" {
		return nil, true
	}
	sum = make([]byte, h.Size())
	return sum, lowerhex.Decode(sum, digits)
}
