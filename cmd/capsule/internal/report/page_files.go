package report

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// A browser lays out a few hundred table rows at once, but not 100,000. So the
// rest go into folded blocks of plain text, which cost little until they are
// opened, and which the browser's search still finds.
const (
	rowsInTable = 200
	rowsInBlock = 1000
	rowsInPage  = 200_000
)

// A fileList is the items that a page shows.
type fileList struct {
	Rows                      []fileRow
	Folded, Unlisted, Records string // counts, in words
	rest                      []*evidence.Item
}

type fileRow struct{ Name, Remark, Size, Modified, SHA256 string }

type fileBlock struct{ Title, Lines string }

var (
	// partRecord matches the bookkeeping of an earlier holder or of a volume. The page has sections
	// for those, and listing their files would bury the evidence.
	partRecord = regexp.MustCompile(`^x-evidence/(predecessors/[0-9a-f-]+/(outer/)?|members/([^/]+/){1,2})` +
		`(manifest\.json|provenance/envelope\.json|chain/events\.jsonl|x-evidence/inventory\.jsonl|(skills/decryption|x-evidence)/decryption\.json)$`)
	// inPayload matches the evidence, which in a set may lie under the name of its capsule.
	inPayload = regexp.MustCompile(`(^|/)payload/`)
)

// evidenceFirst puts the evidence before the other files, and otherwise keeps the order.
func evidenceFirst(items []*evidence.Item) []*evidence.Item {
	var first, others []*evidence.Item
	for _, it := range items {
		if inPayload.MatchString(it.Name) {
			first = append(first, it)
		} else {
			others = append(others, it)
		}
	}
	return append(first, others...)
}

func newFileList(all []*evidence.Item) *fileList {
	items := slices.DeleteFunc(slices.Clone(all), func(it *evidence.Item) bool { return it.Type == evidence.Folder && it.Status == evidence.Whole })
	withRecords := len(items)
	items = evidenceFirst(slices.DeleteFunc(items, func(it *evidence.Item) bool { return partRecord.MatchString(it.Name) }))
	shown, listed := min(len(items), rowsInTable), min(len(items), rowsInPage)
	l := &fileList{rest: items[shown:listed]}
	for _, it := range items[:shown] {
		l.Rows = append(l.Rows, newFileRow(it))
	}
	if withRecords > len(items) {
		l.Records = text.Count(withRecords-len(items), "further file")
	}
	if listed > shown {
		l.Folded = text.Count(listed-shown, "more item")
	}
	if len(items) > listed {
		l.Unlisted = text.Count(len(items)-listed, "item")
	}
	return l
}

func newFileRow(it *evidence.Item) fileRow {
	row := fileRow{Name: ShownName(it), Remark: strings.TrimSpace(remarkOn(it))}
	if it.Stored() {
		row.Size, row.SHA256 = ui.Size(it.Size), it.SHA256.String()
	} else if row.Remark == "" {
		row.Remark = "(" + string(it.Type) + ")"
	}
	if !it.ModTime.IsZero() {
		row.Modified = it.ModTime.UTC().Format(time.DateTime)
	}
	return row
}

// Blocks makes each block as the page is written, so that memory stays flat.
func (l *fileList) Blocks() iter.Seq[fileBlock] {
	return func(yield func(fileBlock) bool) {
		for items := range slices.Chunk(l.rest, rowsInBlock) {
			var lines strings.Builder
			for _, it := range items {
				row := newFileRow(it)
				fmt.Fprintf(&lines, "%-64s %9s  %s\n", row.SHA256, row.Size, strings.TrimSpace(row.Name+" "+row.Remark))
			}
			if !yield(fileBlock{shorten(ShownName(items[0]), 60) + " to " + shorten(ShownName(items[len(items)-1]), 60), lines.String()}) {
				return
			}
		}
	}
}

// shorten keeps both ends of a text of more than n characters.
func shorten(s string, n int) string {
	if len(s) <= n {
		return s
	}
	head, tail := []rune(s[:min(len(s), 4*n)]), []rune(s[max(0, len(s)-4*n):])
	if len(s) <= 4*n && len(head) <= n {
		return s
	}
	return string(head[:n/2]) + "…" + string(tail[len(tail)-n/2:])
}
