package salvage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/internal/restore"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// A piece is the part of a file that one volume holds.
type piece struct {
	*file
	member string
	number int // from 1
	offset int64
}

// pieceName matches the entry of a piece. That tells a piece even where its volume's inventory is lost.
var pieceName = regexp.MustCompile(`^(.*\.piece-[0-9a-f]{12}-)([0-9]{6,9})(\.zst)?$`)

// mostZeros limits the zeros that stand for the lost pieces of one file, whose sizes are mere claims.
const mostZeros = 1 << 40

// holdPiece keeps f for JoinPieces, if it is a piece.
func (t *Tree) holdPiece(f *file, place Place) bool {
	match := pieceName.FindStringSubmatch(f.item.Entry)
	if match == nil || !f.inPayload || f.sized && f.item.Piece() == nil {
		return false
	}
	number, _ := strconv.Atoi(match[2]) // the pattern has checked it
	key := place.Volumes + "\x00" + match[1]
	t.pieces[key] = append(t.pieces[key], piece{file: f, member: place.Member, number: number})
	return true
}

// described returns what the signed inventory says of the piece, or nil.
func (p piece) described() *evidence.Piece {
	if p.doubt != "" {
		return nil
	}
	return p.item.Piece()
}

// JoinPieces writes the files that are stored in pieces. Their volumes must still be readable.
func (t *Tree) JoinPieces(ctx context.Context) error {
	if len(t.pieces) == 0 {
		return nil
	}
	var total int64
	for _, pieces := range t.pieces {
		for _, p := range pieces {
			if len(p.copies) > 0 {
				total += p.copies[0].Size
			}
		}
	}
	t.opts.Meter.Begin("joining pieces", total)
	w := &worker{meter: t.opts.Meter}
	defer w.Release()
	for _, key := range slices.Sorted(maps.Keys(t.pieces)) {
		joined, apart := arrange(t.pieces[key])
		if joined != nil {
			o, err := t.join(ctx, w, joined)
			if restore.IsNameFault(err) {
				o, err = refusedOutcome(joined.whole, err), nil
			}
			if err != nil {
				return err
			}
			t.recordJoined(o, joined)
		}
		for _, p := range apart {
			t.note("a file with .piece- in its name is part of a larger one, in which its place is not known; cat joins such pieces in the order of their numbers")
			outcomes, err := t.writeWithTwins(ctx, w, p.file)
			if err != nil {
				return err
			}
			t.record(outcomes[0], p.member)
		}
	}
	clear(t.pieces)
	return nil
}

// A joinedFile is the pieces of one file whose places are known.
type joinedFile struct {
	whole  *file
	pieces []piece
	// hasEnd says that the last piece is described, and with it the size and the hash of the whole.
	hasEnd bool
	// complete says that the pieces also leave no gap.
	complete bool

	// What the last writing found.
	damage []evidence.Range
	harmed []string // the members with a piece that is not as it was signed
}

// arrange puts pieces in order. One that no inventory describes lies where the one before it ends.
func arrange(pieces []piece) (j *joinedFile, apart []piece) {
	slices.SortStableFunc(pieces, func(a, b piece) int { return cmp.Compare(a.number, b.number) })
	first := slices.IndexFunc(pieces, func(p piece) bool { return p.described() != nil })
	if first < 0 {
		return nil, pieces
	}
	of := pieces[first].described().Of
	j = &joinedFile{whole: &file{item: &evidence.Item{Name: of, Type: evidence.File}, prefix: pieces[first].prefix, inPayload: true}, complete: true}
	var end, zeros int64
	var items []*evidence.Item
	number := 0
	for i, p := range pieces {
		p.offset = end
		if described := p.described(); described != nil {
			p.offset = described.Offset
		} else if p.number != number+1 || !p.takeSize(pieces[i+1:]) {
			apart = append(apart, pieces[i])
			continue
		}
		if j.hasEnd || p.offset < end || p.offset-end > mostZeros-zeros || p.item.Size > mostZeros || p.described() != nil && p.described().Of != of {
			apart = append(apart, pieces[i])
			continue
		}
		j.complete, zeros = j.complete && p.offset == end, zeros+p.offset-end
		j.pieces, end, number = append(j.pieces, p), p.offset+p.item.Size, p.number
		if p.described() != nil {
			items, j.hasEnd = append(items, p.item), p.described().Last
		}
	}
	if len(j.pieces) == 0 {
		return nil, apart
	}
	if j.hasEnd {
		j.whole.item = evidence.JoinPieces(items)
	}
	j.complete = j.complete && j.hasEnd
	return j, apart
}

// takeSize gives a size to a piece that no inventory describes: up to the next
// piece or, if it is not compressed, that of its entry. It reports whether it could.
func (p *piece) takeSize(later []piece) bool {
	c, found := p.ownCopy()
	if !found {
		return false
	}
	c.compressed = strings.HasSuffix(c.Name, ".zst")
	size := c.Size
	if len(later) > 0 && later[0].number == p.number+1 && later[0].described() != nil {
		size = later[0].described().Offset - p.offset
	} else if c.compressed {
		return false
	}
	f := *p.file
	f.item, f.sized, f.copies = renamed(p.item, p.item.Name), true, []storedCopy{c}
	f.item.Size = size
	if f.doubt == "" && c.compressed {
		f.doubt = recordsLost // the manifest has only the hash of the stored bytes
	}
	p.file = &f
	return size >= 0
}

// join writes a file from its pieces. It is verified if the whole has the hash that the last piece gives.
func (t *Tree) join(ctx context.Context, w *worker, j *joinedFile) (o outcome, err error) {
	var rejected *evidence.Item
	if j.complete {
		placed := j.whole.asVerified()
		signed, err := t.stage.Try(&w.cursor, placed, func(dst io.Writer) (bool, error) {
			h := sha256.New()
			err := j.writeTo(ctx, w, io.MultiWriter(h, dst), false)
			return manifest.Hash(h.Sum(nil)) == j.whole.item.SHA256, err
		})
		if signed || err != nil {
			return verifiedOutcome(j.whole, placed), err
		}
		rejected = placed
	}

	plain := &evidence.Item{Name: UnverifiedFolder + "/" + j.whole.name(), Type: evidence.File}
	compressed := slices.ContainsFunc(j.pieces, func(p piece) bool { return len(p.copies) > 0 && p.copies[0].compressed })
	switch {
	case t.opts.Unverified && rejected != nil && !compressed:
		if err = t.stage.Move(&w.cursor, rejected, plain); err == nil {
			rejected = nil
		}
	case t.opts.Unverified:
		if rejected != nil { // first, so that the disk need not hold the file twice
			err, rejected = t.stage.Remove(&w.cursor, rejected), nil
		}
		if err == nil {
			err = t.stage.Keep(&w.cursor, plain, func(dst io.Writer) error { return j.writeTo(ctx, w, dst, true) })
		}
	case rejected == nil:
		err = j.writeTo(ctx, w, io.Discard, false)
	}
	if rejected != nil {
		err = cmp.Or(t.stage.Remove(&w.cursor, rejected), err)
	}
	o = newOutcome(j.whole, Unverified, j.describe())
	o.Damage = j.damage
	if t.opts.Unverified {
		o.Written = plain.Name
	}
	return o, err
}

// writeTo writes the pieces, with zeros for what is missing. With byFrames, it
// takes the time to find the intact frames of a compressed piece that is damaged.
func (j *joinedFile) writeTo(ctx context.Context, w *worker, dst io.Writer, byFrames bool) error {
	j.damage, j.harmed = nil, nil
	var written int64
	counted := pipeline.WriterFunc(func(p []byte) error {
		written += int64(len(p))
		_, err := dst.Write(p)
		return err
	})
	padTo := func(offset int64) (err error) {
		if offset > written {
			_, err = pipeline.Copy(ctx, counted, zeros(offset-written))
		}
		return err
	}
	var end int64
	for _, p := range j.pieces {
		if p.offset > end {
			j.damage = append(j.damage, evidence.Range{Offset: end, Length: p.offset - end})
		}
		end = p.offset + p.item.Size
		if err := padTo(p.offset); err != nil {
			return err
		}
		signed, err := w.copyPiece(ctx, counted, p.file, byFrames)
		if err != nil {
			return err
		}
		if !signed || p.doubt != "" {
			j.damage, j.harmed = append(j.damage, evidence.Range{Offset: p.offset, Length: p.item.Size}), append(j.harmed, p.member)
		}
	}
	j.damage = merged(j.damage)
	return nil
}

// copyPiece writes the best that there is of a piece, and reports whether that has the hash of its item.
func (w *worker) copyPiece(ctx context.Context, dst io.Writer, f *file, byFrames bool) (signed bool, err error) {
	c, found := f.ownCopy()
	if len(f.copies) > 1 || found && c.compressed && byFrames || !found {
		for _, other := range f.copies {
			signed, err := w.copySigned(ctx, io.Discard, f, other)
			if err != nil {
				return false, err
			} else if signed {
				return w.copySigned(ctx, dst, f, other)
			}
		}
	}
	switch {
	case !found:
		return false, nil
	case c.compressed && byFrames:
		frames, err := w.mapFrames(ctx, c, f.item.Size)
		if err == nil {
			_, err = w.copyFrames(ctx, dst, c, frames)
		}
		return false, err
	}
	return w.copySigned(ctx, dst, f, c)
}

func (j *joinedFile) describe() string {
	if len(j.damage) == 0 && j.hasEnd {
		return "its pieces are as they were signed, but do not have the SHA-256 that the last of them gives for the whole"
	}
	reason := "it is stored in pieces, of which some are lost or not vouched for"
	if len(j.harmed) > 0 {
		reason += fmt.Sprintf(" (%s, the first in %s)", text.Count(len(j.harmed), "damaged piece"), j.harmed[0])
	}
	if !j.hasEnd {
		reason += "; its end is lost"
	}
	return reason + "; all outside the damaged ranges is as it was signed, and zeros stand for what is missing"
}

func (t *Tree) recordJoined(o outcome, j *joinedFile) {
	t.record(o, "") // it is no one member's
	for _, member := range j.harmed {
		t.Harmed[member] = true
	}
}
