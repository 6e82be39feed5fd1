package manifest

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// A Row gives the SHA-256 of one entry's stored bytes.
type Row struct {
	Path   string
	SHA256 Hash
}

// An Index lists every entry but the manifest, the envelope and the encrypted
// content. Parse and Marshal leave it sorted by path, in UTF-16 order.
type Index []Row

// Hash returns SHA-256(JCS(the sorted array of {path, sha256})), sorting x if need be.
func (x Index) Hash() Hash {
	x.sort()
	h := sha256.New()
	buf := []byte{'['}
	for i, row := range x {
		buf = row.append(buf, i)
		if len(buf) > 32<<10 {
			h.Write(buf)
			buf = buf[:0]
		}
	}
	h.Write(append(buf, ']'))
	return Hash(h.Sum(nil))
}

// sort orders the rows by path. They are usually nearly in order, and the stable sort is the faster
// one for that.
func (x Index) sort() {
	slices.SortStableFunc(x, func(a, b Row) int { return ijson.Compare(a.Path, b.Path) })
}

// append adds the row as element i of a canonical array.
func (r Row) append(dst []byte, i int) []byte {
	if i > 0 {
		dst = append(dst, ',')
	}
	dst = append(ijson.AppendString(append(dst, `{"path":`...), r.Path), `,"sha256":"`...)
	return append(hex.AppendEncode(dst, r.SHA256[:]), `"}`...)
}

func (x Index) sortAndCheck() error {
	x.sort()
	for i := 1; i < len(x); i++ {
		if x[i].Path == x[i-1].Path {
			return problem.New(problem.MalformedIndex, "the content index lists %s twice", text.Quote(x[i].Path))
		}
	}
	return nil
}

func (m *Manifest) parseIndex(v ijson.Value) error {
	members := v.Pick("files", "index_hash")
	if !members["files"].IsArray() || !members["index_hash"].Hex(m.IndexHash[:]) {
		return problem.New(problem.MalformedIndex, "content_index needs a files array and an index_hash of 64 lowercase hex digits")
	}
	const smallestRow = len(`{"path":"a","sha256":""},`) + 64
	m.Index = make(Index, 0, len(members["files"])/smallestRow)
	for element := range members["files"].Elements() {
		row := Row{Path: element.Get("path").Text()}
		if row.Path == "" || !element.Get("sha256").Hex(row.SHA256[:]) {
			return problem.New(problem.MalformedIndex, "row %d of the content index needs a path and a sha256 of 64 lowercase hex digits", len(m.Index)+1)
		}
		m.Index = append(m.Index, row)
	}
	return m.Index.sortAndCheck()
}
