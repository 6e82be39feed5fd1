package report

import (
	"crypto"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// ShownName returns an item's name as ls shows it.
func ShownName(it *evidence.Item) string {
	if it.Type == evidence.Folder {
		return text.Name(it.Name) + "/"
	}
	return text.Name(it.Name)
}

var sumEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`)

// PrintSum writes a line of sha256sum's format, which knows only three escapes.
// sha256sum needs any other control character as it is, so those are escaped only on a terminal.
func PrintSum(c *ui.Console, it *evidence.Item, sum []byte, toTerminal bool) {
	name, mark := sumEscaper.Replace(it.Name), ""
	if name != it.Name {
		mark = `\`
	}
	if toTerminal {
		name = text.Safe(name)
	}
	c.Printf("%s%x  %s\n", mark, sum, name)
}

var typeLetters = map[evidence.Type]string{
	evidence.File: "-", evidence.Folder: "d", evidence.Symlink: "l", evidence.Pipe: "p",
	evidence.Socket: "s", evidence.BlockDevice: "b", evidence.CharDevice: "c", evidence.Unknown: "?",
}

// PrintLong writes the line of ls --long.
func PrintLong(c *ui.Console, it *evidence.Item) {
	mode, owner, modified := "-", "-", "-"
	if it.HasMode {
		mode = fmt.Sprintf("%04o", it.UnixMode())
	}
	if it.Owner != nil {
		owner = fmt.Sprintf("%d:%d", it.Owner.UID, it.Owner.GID)
	}
	if !it.ModTime.IsZero() {
		modified = it.ModTime.UTC().Format(time.RFC3339)
	}
	c.Printf("%s %-4s %-11s %12d %-20s %s%s\n", typeLetters[it.Type], mode, owner, it.Size, modified, ShownName(it), remarkOn(it))
}

// remarkOn returns what follows an item's name in a long listing.
func remarkOn(it *evidence.Item) (remark string) {
	if it.Target != "" {
		remark = " -> " + text.Name(it.Target)
	} else if it.HardLink != "" {
		remark = " (hard link to " + text.Name(it.HardLink) + ")"
	}
	if followed := it.Followed(); followed != "" {
		remark += " (followed to " + text.Name(followed) + ")"
	}
	if attributes := it.Attributes(); len(attributes) > 0 {
		remark += " (attributes: " + attributeNames(attributes) + ")"
	}
	if it.Status != evidence.Whole {
		remark += fmt.Sprintf(" [%s: %s]", it.Status, text.Safe(it.Detail))
	}
	return remark
}

// attributeNames lists the first few names, each of a length that fits on a line.
func attributeNames(attributes []evidence.Attribute) string {
	const shown = 5
	var list []string
	for _, a := range attributes[:min(len(attributes), shown)] {
		list = append(list, text.Safe(text.Quote(a.Name)))
	}
	if len(attributes) > shown {
		list = append(list, fmt.Sprintf("and %d more", len(attributes)-shown))
	}
	return strings.Join(list, ", ")
}

// ItemJSON is an item in JSON output. Members that are not recorded are left out.
type ItemJSON struct {
	Path       string          `json:"path"`
	PathBytes  []byte          `json:"path_base64,omitzero"`
	Type       evidence.Type   `json:"type"`
	Status     evidence.Status `json:"status,omitzero"`
	Detail     string          `json:"detail,omitzero"`
	Size       *int64          `json:"size,omitzero"`
	StatedSize *int64          `json:"stated_size,omitzero"`
	SHA256     manifest.Hash   `json:"sha256,omitzero"`
	Entry      string          `json:"entry,omitzero"`
	Compressed bool            `json:"compressed,omitzero"`
	Mode       string          `json:"mode,omitzero"`
	UID        *uint32         `json:"uid,omitzero"`
	GID        *uint32         `json:"gid,omitzero"`
	User       string          `json:"user,omitzero"`
	Group      string          `json:"group,omitzero"`
	ModTime    string          `json:"mtime,omitzero"`
	ChangeTime string          `json:"ctime,omitzero"`
	Target     string          `json:"target,omitzero"`
	TargetRaw  []byte          `json:"target_base64,omitzero"`
	HardLink   string          `json:"hard_link,omitzero"`

	MD5             string           `json:"md5,omitzero"`
	SHA1            string           `json:"sha1,omitzero"`
	AccessTime      string           `json:"atime,omitzero"`
	BirthTime       string           `json:"btime,omitzero"`
	Inode           uint64           `json:"inode,omitzero"`
	Followed        string           `json:"followed,omitzero"`
	Attributes      attributesJSON   `json:"xattrs,omitzero"`
	AttributesError string           `json:"xattrs_error,omitzero"`
	Unreadable      []evidence.Range `json:"unreadable_ranges,omitzero"`
}

// attributesJSON is an object from names, as ls shows names, to values in base64.
type attributesJSON []evidence.Attribute

// MarshalJSON sorts the members, so that the output is the same every time.
func (list attributesJSON) MarshalJSON() ([]byte, error) {
	values := map[string][]byte{}
	for _, a := range list {
		values[text.Name(a.Name)] = []byte(a.Value)
	}
	return json.Marshal(values, json.Deterministic(true))
}

// RawBytes returns the bytes of a name that JSON cannot hold, and nil for any other.
func RawBytes(name string) []byte {
	if utf8.ValidString(name) {
		return nil
	}
	return []byte(name)
}

// JSONName returns the exact name if JSON can hold it, and else the name as ls shows it.
func JSONName(name string) string {
	if utf8.ValidString(name) {
		return name
	}
	return text.Name(name)
}

// NewItemJSON returns the line of ls --json.
func NewItemJSON(it *evidence.Item) ItemJSON {
	exactTime := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return t.UTC().Format(time.RFC3339Nano)
	}
	j := ItemJSON{
		Path: JSONName(it.Name), PathBytes: RawBytes(it.Name), Type: it.Type, Status: it.Status, Detail: JSONName(it.Detail),
		StatedSize: it.StatedSize, SHA256: it.SHA256, Compressed: it.Compressed, ModTime: exactTime(it.ModTime), ChangeTime: exactTime(it.ChangeTime),
		Target: JSONName(it.Target), TargetRaw: RawBytes(it.Target), HardLink: JSONName(it.HardLink),
		MD5: hex.EncodeToString(it.Sum(crypto.MD5)), SHA1: hex.EncodeToString(it.Sum(crypto.SHA1)),
		AccessTime: exactTime(it.AccessTime), BirthTime: exactTime(it.BirthTime), Inode: it.Inode, Followed: JSONName(it.Followed()),
		Attributes: it.Attributes(), AttributesError: JSONName(it.AttributesError()), Unreadable: it.UnreadableRanges(),
	}
	if it.Type == evidence.File {
		j.Size = &it.Size
	}
	if it.Stored() {
		j.Entry = it.Entry
	}
	if it.HasMode {
		j.Mode = fmt.Sprintf("%04o", it.UnixMode())
	}
	if o := it.Owner; o != nil {
		j.UID, j.GID, j.User, j.Group = &o.UID, &o.GID, JSONName(o.User), JSONName(o.Group)
	}
	return j
}

// ItemsJSON is NewItemJSON for a list.
func ItemsJSON(items []*evidence.Item) (list []ItemJSON) {
	for _, it := range items {
		list = append(list, NewItemJSON(it))
	}
	return list
}

// TallyJSON is an evidence.Tally in JSON output.
type TallyJSON struct {
	Files    int   `json:"files"`
	Bytes    int64 `json:"bytes"`
	Folders  int   `json:"folders"`
	Links    int   `json:"links"`
	Special  int   `json:"special"`
	Excluded int   `json:"excluded"`
	Faulty   int   `json:"incomplete"`
}

// DescribeFault says why an item is not in the capsule whole.
func DescribeFault(it *evidence.Item) string {
	return fmt.Sprintf("%s: %s (%s)", text.Name(it.Name), it.Status, text.Safe(it.Detail))
}

// WarnIncomplete names the items that make a capsule incomplete. seeAll tells where to find those
// that it leaves out.
func WarnIncomplete(c *ui.Console, faulty []*evidence.Item, seeAll string) {
	if len(faulty) == 0 {
		return
	}
	c.Warn("the capsule is incomplete: %s could not be sealed whole", text.Count(len(faulty), "item"))
	c.WarnEach(ui.FirstFew(faulty, DescribeFault, seeAll))
}

// DescribeTally counts files, folders and the rest in words.
func DescribeTally(t evidence.Tally) string {
	parts := []string{fmt.Sprintf("%s (%s)", text.Count(t.Files, "file"), ui.Size(t.Bytes))}
	for _, other := range []struct {
		n    int
		noun string
	}{{t.Folders, "folder"}, {t.Links, "link"}, {t.Special, "special file"}, {t.Excluded, "exclusion"}} {
		if other.n > 0 {
			parts = append(parts, text.Count(other.n, other.noun))
		}
	}
	return strings.Join(parts, ", ")
}
