package evidence

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/capsule/capsule/internal/multihash"
	"example.com/capsule/internal/names"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/sha256pair"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// A Piece says which part of a larger file an item of a volume is. The item's
// own Size and SHA256 are those of the part.
type Piece struct {
	Of     string // the Name of the whole file
	Offset int64
	// Hashes are those, beside SHA-256, that the last piece gives for the whole file.
	Hashes []crypto.Hash
	Last   bool

	// The last piece has these, of the whole file.
	wholeSize           int64
	wholeSHA256         manifest.Hash
	wholeMD5, wholeSHA1 []byte
}

// Piece returns nil unless the item is a piece of a file. The caller must not change the result.
func (it *Item) Piece() *Piece { return it.details().piece }

// LinkGroup is not zero for a file in a volume that had several names. Files of
// one set that have the same LinkGroup and the same SHA256 are hard links to
// one another, also where they lie in different volumes.
func (it *Item) LinkGroup() int64 { return it.details().linkGroup }

// JoinPieces returns the file that the pieces make. They must be all of its
// pieces, in order. The hashes are as the last one states them.
func JoinPieces(pieces []*Item) *Item {
	whole := *pieces[len(pieces)-1]
	last := whole.Piece()
	whole.Name, whole.Size, whole.SHA256 = last.Of, last.wholeSize, last.wholeSHA256
	whole.Entry, whole.Compressed = "", false
	rare := whole.editDetails()
	rare.piece, rare.md5, rare.sha1, rare.unreadable = nil, last.wholeMD5, last.wholeSHA1, nil
	for _, it := range pieces {
		if whole.Status == Whole {
			whole.Status, whole.Detail = it.Status, it.Detail
		}
		for _, r := range it.UnreadableRanges() {
			r.Offset += it.Piece().Offset
			if n := len(rare.unreadable); n > 0 && rare.unreadable[n-1].Offset+rare.unreadable[n-1].Length == r.Offset {
				rare.unreadable[n-1].Length += r.Length // it runs on from the piece before
			} else {
				rare.unreadable = append(rare.unreadable, r)
			}
		}
	}
	return &whole
}

const (
	// A stream that ends within lookAhead bytes is stored whole. Any other must be
	// named as a piece before it is known whether a second piece will follow.
	lookAhead = 1 << 20
	// A piece is not started in less room than smallestPiece.
	smallestPiece = 1 << 20
	// Pieces start at multiples of pieceAlignment, so that no sector lies in two.
	pieceAlignment = 64 << 10
	// A piece ends early once it has this many unreadable ranges, so that their list fits in its volume.
	maxRangesInPiece = 2000
	// roomForPieceRecords covers that list, and what the last piece says of the whole.
	roomForPieceRecords = 256 << 10
)

// A supplier gives the content of an item that is not read from its own file.
type supplier interface {
	open(ctx context.Context, it *Item) io.ReadCloser
	// hasExactSize reports whether the content is certain to have the item's Size.
	hasExactSize() bool
}

// inMemory is content that has been read in advance.
type inMemory []byte

func (m inMemory) open(context.Context, *Item) io.ReadCloser { return io.NopCloser(bytes.NewReader(m)) }

func (inMemory) hasExactSize() bool { return true }

// A split is a file that is read once, from volume to volume, as a series of pieces.
type split struct {
	whole   *Item
	parents []*Item
	content *Content
	cancel  func()
	prefix  string // of the names of its pieces

	ahead  []byte // read from content, but not yet given to a piece
	atEOF  bool   // content has no more
	exact  bool   // content has committed to its size
	stated int64
	sha256 hash.Hash // of the whole file

	offset int64 // of the next piece
	pieces int
	ended  bool // the last piece has been read
}

// openSplit starts to read a file. If it ends within lookAhead bytes or cannot
// be read, the item is then complete, and the result is nil.
func (w *Walker) openSplit(ctx context.Context, it *Item, salt [16]byte) (*split, error) {
	ctx, cancel := context.WithCancel(ctx)
	content, err := w.Collection(nil).Open(ctx, it)
	if err != nil {
		cancel()
		return nil, err
	}
	s := &split{whole: it, content: content, cancel: cancel, stated: it.Size}
	var start bytes.Buffer
	_, err = pipeline.Copy(ctx, &start, io.LimitReader(content, lookAhead+1))
	if err != nil || start.Len() <= lookAhead {
		s.close()
		it.opened = false
		it.editDetails().supplier = inMemory(start.Bytes())
		return nil, err
	}
	prefix, fits := piecePrefix(it.Name, salt)
	if !fits {
		s.close()
		it.Entry = ""
		return nil, w.fail(it, Unreadable, fmt.Errorf("the paths of its pieces would be over the limit of %d bytes", zipfile.MaxName))
	}
	s.ahead, s.prefix = start.Bytes(), prefix
	s.sha256 = sha256.New()
	_, s.exact = content.CommitSize()
	return s, nil
}

// piecePrefix returns what the names of a file's pieces have before their number.
// That is the file's own name, cut short if need be, and a tag that no real name
// can have been given on purpose. fits is false if the path leaves no room for the tag.
func piecePrefix(name string, salt [16]byte) (prefix string, fits bool) {
	const longestElement, roomForSuffix = 255, len(".piece-0123456789ab-000001")
	parent, base := names.Parent(name)
	for len(base)+roomForSuffix > longestElement || len(names.Escape(parent+"/"+base))+roomForSuffix > zipfile.MaxName {
		if base == "" {
			return "", false
		}
		_, size := utf8.DecodeLastRuneInString(base)
		base = base[:len(base)-size]
	}
	tag := sha256.Sum256(append(salt[:], name...))
	return fmt.Sprintf("%s/%s.piece-%x-", parent, base, tag[:6]), true
}

func (s *split) close() {
	s.cancel()
	_ = s.content.Close() // it was only read
}

// statedRest returns how much the file's stated size leaves for further pieces.
func (s *split) statedRest() int64 { return s.stated - s.offset }

// nextPiece returns an item for the next piece, whose Size is still to be set.
func (s *split) nextPiece() *Item {
	it := new(*s.whole)
	it.Name = fmt.Sprintf("%s%06d", s.prefix, s.pieces+1)
	it.Entry = names.Escape(it.Name)
	it.Status, it.Detail, it.Size, it.StatedSize = Whole, "", 0, nil
	it.opened, it.id.manyNames = false, false
	rare := it.editDetails()
	rare.piece = &Piece{Of: s.whole.Name, Offset: s.offset, Hashes: s.content.collection.opts.Hashes}
	rare.supplier, rare.md5, rare.sha1, rare.unreadable = s, nil, nil, nil
	return it
}

func (s *split) hasExactSize() bool { return s.exact }

func (s *split) open(ctx context.Context, piece *Item) io.ReadCloser {
	r := &pieceReader{split: s, piece: piece, sha256: sha256.New(), earlierRanges: len(s.content.reader.unreadable)}
	r.hashes = pipeline.NewFanout(sha256pair.Writers(r.sha256, s.sha256)...)
	r.stopWatching = context.AfterFunc(ctx, s.cancel) // a seal that is cancelled must not wait for a pipe
	return r
}

// read gives the next bytes of the whole file.
func (s *split) read(p []byte) (int, error) {
	if len(s.ahead) > 0 {
		n := copy(p, s.ahead)
		s.ahead = s.ahead[n:]
		return n, nil
	}
	if s.atEOF {
		return 0, nil
	}
	n, err := s.content.Read(p)
	if errors.Is(err, io.EOF) && s.content.ended {
		s.atEOF, err = true, nil
	}
	return n, err
}

// hasMore reads ahead as far as it must to tell.
func (s *split) hasMore() (bool, error) {
	for len(s.ahead) == 0 && !s.atEOF {
		next := make([]byte, pieceAlignment)
		n, err := s.read(next)
		if err != nil {
			return false, err
		}
		s.ahead = next[:n]
	}
	return len(s.ahead) > 0, nil
}

// A pieceReader reads one piece, which is at most as large as its item says. It
// also sets the item's SHA256, because that costs nothing beside the hash of the whole.
type pieceReader struct {
	split         *split
	piece         *Item
	sha256        hash.Hash
	hashes        *pipeline.Fanout // feeds that hash and the split's
	stopWatching  func() bool
	earlierRanges int
	read          int64
	ended         bool
}

func (r *pieceReader) Read(p []byte) (int, error) {
	if r.ended {
		return 0, io.EOF
	}
	s := r.split
	n, err := s.read(p[:min(int64(len(p)), r.piece.Size-r.read)])
	if err != nil {
		return 0, err
	}
	if _, err := r.hashes.Write(p[:n]); err != nil {
		return 0, err
	}
	r.read += int64(n)
	isFull := r.read == r.piece.Size || r.read > 0 && len(s.content.reader.unreadable)-r.earlierRanges >= maxRangesInPiece
	if !isFull && (!s.atEOF || len(s.ahead) > 0) {
		return n, nil
	}
	more, err := s.hasMore()
	if err := cmp.Or(err, r.hashes.Close()); err != nil {
		return 0, err
	}
	r.finish(more)
	return n, io.EOF
}

// finish fills in the piece's item.
func (r *pieceReader) finish(more bool) {
	s, it := r.split, r.piece
	rare := it.editDetails()
	start, end := s.offset, s.offset+r.read
	for _, bad := range s.content.reader.unreadable {
		from, to := max(bad.Offset, start), min(bad.Offset+bad.Length, end)
		if from < to {
			rare.unreadable = append(rare.unreadable, Range{Offset: from - start, Length: to - from})
			it.Status, it.Detail = Partial, "zeros stand for unreadable sectors"
		}
	}
	it.Size, it.SHA256, r.ended = r.read, manifest.Hash(r.sha256.Sum(nil)), true
	s.offset, s.ended = end, !more
	s.pieces++
	if more {
		return
	}
	if s.whole.Status != Whole {
		it.Status, it.Detail = s.whole.Status, s.whole.Detail
	}
	piece := rare.piece
	piece.Last, piece.wholeSize, piece.wholeSHA256 = true, end, manifest.Hash(s.sha256.Sum(nil))
	piece.wholeMD5, piece.wholeSHA1 = s.whole.Sum(crypto.MD5), s.whole.Sum(crypto.SHA1)
}

func (r *pieceReader) Close() error {
	r.stopWatching()
	r.hashes.Abort()
	return nil
}

var hashNames = map[crypto.Hash]string{crypto.MD5: "md5", crypto.SHA1: "sha1"}

// setMembers writes what only the items of a volume have.
func (e *encoder) setMembers(rare *rareMembers) {
	if rare.linkGroup != 0 {
		e.number("link_group", rare.linkGroup)
	}
	piece := rare.piece
	if piece == nil {
		return
	}
	e.text("piece_of", piece.Of)
	e.number("offset", piece.Offset)
	var hashes []string
	for _, h := range piece.Hashes {
		hashes = append(hashes, hashNames[h])
	}
	e.text("whole_hashes", strings.Join(hashes, ","))
	if piece.Last {
		e.number("whole_size", piece.wholeSize)
		e.hex("whole_sha256", piece.wholeSHA256[:])
		e.hex("whole_md5", piece.wholeMD5)
		e.hex("whole_sha1", piece.wholeSHA1)
	}
}

// storedSetMembers are the members of a line that encoder.setMembers writes.
type storedSetMembers struct {
	LinkGroup   int64  `json:"link_group"`
	PieceOf     string `json:"piece_of"`
	Offset      int64  `json:"offset"`
	WholeHashes string `json:"whole_hashes"`
	WholeSize   int64  `json:"whole_size"`
	WholeSHA256 string `json:"whole_sha256"`
	WholeMD5    string `json:"whole_md5"`
	WholeSHA1   string `json:"whole_sha1"`
}

func (d *decoder) setMembers(s *storedSetMembers, it *Item) error {
	if s.LinkGroup != 0 {
		it.editDetails().linkGroup = s.LinkGroup
	}
	if s.PieceOf == "" {
		return nil
	}
	of, escaped := names.Unescape(s.PieceOf)
	ownFolder, _ := names.Parent(it.Name)
	wholeFolder, _ := names.Parent(of)
	if !escaped || !validName(of) || wholeFolder != ownFolder || !it.Stored() || it.HardLink != "" || s.Offset < 0 {
		return d.invalid("is a piece, but not of a file in its own folder")
	}
	piece := &Piece{Of: of, Offset: s.Offset, Last: s.WholeSHA256 != "", wholeSize: s.WholeSize}
	for _, h := range multihash.Supported {
		if slices.Contains(strings.Split(s.WholeHashes, ","), hashNames[h]) {
			piece.Hashes = append(piece.Hashes, h)
		}
	}
	sum, sha256OK := parseSum(s.WholeSHA256, crypto.SHA256)
	copy(piece.wholeSHA256[:], sum)
	var md5OK, sha1OK bool
	piece.wholeMD5, md5OK = parseSum(s.WholeMD5, crypto.MD5)
	piece.wholeSHA1, sha1OK = parseSum(s.WholeSHA1, crypto.SHA1)
	if !sha256OK || !md5OK || !sha1OK || piece.Last && (s.WholeSize < it.Size || s.WholeSize-it.Size != s.Offset) {
		return d.invalid("gives a size or a hash for the whole file that cannot be right")
	}
	it.editDetails().piece = piece
	return nil
}
