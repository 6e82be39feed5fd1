package evidence

import (
	"crypto"
	"encoding/hex"
	"fmt"
	"io"
	"strconv"
	"time"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// Encode writes the inventory as it is stored. It refuses one that Decode would.
// Its Attachments must be stored beside it.
func (inv *Inventory) Encode(w io.Writer) error {
	e := encoder{w: w}
	e.buf = fmt.Appendf(nil, `{"version":%d`, inventoryVersion)
	e.text("host", inv.Host)
	e.endLine()
	for _, s := range inv.Sources {
		e.begin("source", s.Path)
		e.text("name", s.Name)
		e.endLine()
	}
	shape := make(shapeChecker, len(inv.Items))
	for _, it := range inv.Items {
		if err := shape.add(it); err != nil {
			return err
		}
		e.item(it)
		if e.err != nil {
			return fmt.Errorf("inventory, at %s: %w", text.Quote(it.Name), e.err)
		}
	}
	e.flush()
	return e.err
}

// encoder writes lines by hand: with many small files, reflection would cost
// as much as reading them.
type encoder struct {
	w     io.Writer
	buf   []byte
	start int // of the current line in buf
	err   error

	lastLineSize int
}

func (e *encoder) item(it *Item) {
	e.begin("name", it.Name)
	e.text("type", string(it.Type))
	e.text("status", string(it.Status))
	e.text("detail", it.Detail)
	if it.Type == File {
		e.number("size", it.Size)
	}
	if it.StatedSize != nil {
		e.number("stated_size", *it.StatedSize)
	}
	if it.Stored() {
		e.hex("sha256", it.SHA256[:])
		e.hex("md5", it.Sum(crypto.MD5))
		e.hex("sha1", it.Sum(crypto.SHA1))
	}
	if it.Compressed {
		e.text("encoding", "zstd")
		e.key("entry")
		e.buf = ijson.AppendString(e.buf, it.Entry)
	}
	if it.HasMode {
		mode := it.UnixMode()
		e.key("mode")
		e.buf = append(e.buf, '"', '0'+byte(mode>>9), '0'+byte(mode>>6&7), '0'+byte(mode>>3&7), '0'+byte(mode&7), '"')
	}
	if o := it.Owner; o != nil {
		e.number("uid", int64(o.UID))
		e.number("gid", int64(o.GID))
		e.text("user", o.User)
		e.text("group", o.Group)
	}
	e.time("mtime", it.ModTime)
	e.time("ctime", it.ChangeTime)
	e.time("atime", it.AccessTime)
	e.time("btime", it.BirthTime)
	if it.Inode != 0 {
		e.key("inode")
		e.buf = strconv.AppendUint(e.buf, it.Inode, 10)
	}
	e.text("target", it.Target)
	e.text("hard_link", it.HardLink)
	if rare := it.rare; rare != nil {
		e.text("followed", rare.followed)
		e.inlineOrAttached("xattrs", encodeAttributes(rare.attributes), rare.attributesEntry)
		e.text("xattrs_error", rare.attributesError)
		e.inlineOrAttached("unreadable_ranges", encodeRanges(rare.unreadable), rare.unreadableEntry)
		e.setMembers(rare)
	}
	e.endLine()
}

// inlineOrAttached writes a JSON value or, if it is large, the name of the
// attachment that holds it. entry is that name, for one that was never loaded.
func (e *encoder) inlineOrAttached(name string, value []byte, entry string) {
	switch {
	case entry != "":
		e.text(name, entry)
	case len(value) > maxInlineSize:
		e.text(name, attachmentName(value))
	case value != nil:
		e.key(name)
		e.buf = append(e.buf, value...)
	}
}

func (e *encoder) hex(name string, value []byte) {
	if value != nil {
		e.key(name)
		e.buf = append(hex.AppendEncode(append(e.buf, '"'), value), '"')
	}
}

func (e *encoder) begin(name, value string) {
	e.buf = append(append(append(e.buf, `{"`...), name...), `":`...)
	e.buf = ijson.AppendString(e.buf, names.Escape(value))
}

func (e *encoder) key(name string) {
	e.buf = append(append(append(e.buf, `,"`...), name...), `":`...)
}

func (e *encoder) text(name, value string) {
	if value != "" {
		e.key(name)
		e.buf = ijson.AppendString(e.buf, names.Escape(value))
	}
}

func (e *encoder) number(name string, n int64) {
	e.key(name)
	e.buf = strconv.AppendInt(e.buf, n, 10)
}

func (e *encoder) time(name string, t time.Time) {
	if !t.IsZero() {
		e.key(name)
		e.buf = append(appendTime(append(e.buf, '"'), t), '"')
	}
}

func (e *encoder) endLine() {
	e.buf = append(e.buf, "}\n"...)
	e.lastLineSize = len(e.buf) - e.start
	if e.lastLineSize-1 > MaxLineSize && e.err == nil {
		e.err = errLongLine()
	}
	if len(e.buf) >= MaxLineSize {
		e.flush()
	}
	e.start = len(e.buf)
}

func (e *encoder) flush() {
	if e.err == nil {
		_, e.err = e.w.Write(e.buf)
	}
	e.buf = e.buf[:0]
}

func errLongLine() error {
	return problem.New(problem.LimitExceeded, "a line of the inventory is longer than the limit of %d KiB", MaxLineSize>>10)
}

// The span of RFC 3339, years 0000 to 9999, in Unix seconds.
const firstSecond, lastSecond = -62167219200, 253402300799

// appendTime falls back on Unix time for the years that RFC 3339 cannot spell,
// which damaged and forged file systems do report.
func appendTime(dst []byte, t time.Time) []byte {
	if s := t.Unix(); s < firstSecond || s > lastSecond {
		return fmt.Appendf(dst, "@%d+%d", s, t.Nanosecond())
	}
	return t.UTC().AppendFormat(dst, time.RFC3339Nano)
}

func parseTime(text string) (t time.Time, ok bool) {
	if text == "" {
		return time.Time{}, true
	}
	t, err := time.Parse(time.RFC3339Nano, text)
	if err != nil {
		var seconds, nanoseconds int64
		_, err = fmt.Sscanf(text, "@%d+%d", &seconds, &nanoseconds)
		t = time.Unix(seconds, nanoseconds).UTC()
		return t, err == nil && string(appendTime(nil, t)) == text
	}
	return t.UTC(), true
}
