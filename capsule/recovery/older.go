package recovery

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/text"
	"example.com/capsule/seal"
)

// compareEnvelopes says in words what the repaired capsule lacks of an envelope
// that survives in the damaged file. loss is empty if it lacks nothing, and
// compared is false if no envelope survives.
func compareEnvelopes(ctx context.Context, d *par2.Damage, repaired *io.SectionReader) (loss string, compared bool, err error) {
	result := listedEnvelope(ctx, repaired)
	if err := ctx.Err(); err != nil {
		return "", false, err
	}
	if result == nil {
		return "", false, errors.New("the envelope of the repaired capsule cannot be read back")
	}
	survivor, err := survivingEnvelope(ctx, d, repaired, result)
	if survivor == nil {
		return "", false, err
	}
	return describeLoss(survivor, result), true, nil
}

// margin is how far beyond the damaged ranges an envelope is looked for. One that
// has gained a signature starts just after a ZIP header that has changed with it.
const margin = 64 << 10

// survivingEnvelope returns the damaged file's own envelope, or nil if that is lost.
func survivingEnvelope(ctx context.Context, d *par2.Damage, repaired *io.SectionReader, result *seal.Envelope) (*seal.Envelope, error) {
	if own := listedEnvelope(ctx, d.Readable); own != nil {
		return own, nil
	}
	if own := walkToEnvelope(ctx, d.Readable); own != nil {
		return own, nil
	}

	// The ZIP's structure is too damaged to say which envelope is the file's own.
	// Others belong to predecessors, or to capsules in the payload, and those
	// are in the repaired capsule too.
	ranges := widen(d.Ranges, d.Readable.Size())
	if d.Readable.Size() > repaired.Size() {
		// That could be a later signature, so it matters whether even an unchanged envelope survives.
		ranges = []par2.Range{{Length: d.Readable.Size()}}
	}
	var carried map[seal.Claims]bool
	var own *seal.Envelope
	for found := range searchEnvelopes(ctx, d.Readable, ranges) {
		if !isSigned(found) || found.Claims == result.Claims {
			if found.ManifestHash == result.ManifestHash {
				own = found
			}
			continue
		}
		if carried == nil {
			carried = map[seal.Claims]bool{}
			for inside := range searchEnvelopes(ctx, repaired, []par2.Range{{Length: repaired.Size()}}) {
				carried[inside.Claims] = true
			}
		}
		if !carried[found.Claims] {
			own = found
			break
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return own, nil
}

// widen adds the margin to both sides of each range, and joins those that then overlap.
func widen(ranges []par2.Range, size int64) (wider []par2.Range) {
	for _, r := range ranges {
		start, end := max(0, r.Offset-margin), min(size, r.End()+margin)
		if last := len(wider) - 1; last >= 0 && start <= wider[last].End() {
			start = wider[last].Offset
			wider = wider[:last]
		}
		wider = append(wider, par2.Range{Offset: start, Length: end - start})
	}
	return wider
}

// isSigned reports whether any signature vouches for the envelope's claims.
// If none does, the claims may be damaged, and prove no difference.
func isSigned(e *seal.Envelope) bool {
	return slices.ContainsFunc(e.Signatures, func(s seal.Signature) bool { return s.Valid })
}

// describeLoss says what result lacks of survivor, or returns "".
func describeLoss(survivor, result *seal.Envelope) string {
	// Without a signature, another id may be a flipped bit. Together with another manifest, it is not.
	if survivor.ID != result.ID && (isSigned(survivor) || survivor.ManifestHash != result.ManifestHash) {
		return fmt.Sprintf("the damaged capsule has the id %s, and the repaired one %s", survivor.ID, result.ID)
	}
	if isSigned(survivor) && survivor.Claims != result.Claims {
		return "the repaired capsule has the same id as the damaged one, but was sealed separately and may hold other files"
	}

	for _, s := range survivor.Signatures {
		if !s.Valid {
			continue // its role or key may be damaged, so it is only counted
		}
		i := slices.IndexFunc(result.Signatures, func(other seal.Signature) bool { return other.Role == s.Role && other.Key == s.Key })
		if i < 0 {
			return fmt.Sprintf("the repaired capsule lacks the signature of key %s as %s", s.Key, text.Quote(s.Role))
		}
		if s.Stamp != nil && result.Signatures[i].Stamp == nil {
			return fmt.Sprintf("the repaired capsule lacks the time stamp on the signature of key %s as %s", s.Key, text.Quote(s.Role))
		}
	}
	if had, has := len(survivor.Signatures), len(result.Signatures); has < had {
		return fmt.Sprintf("the damaged capsule has %s, and the repaired one %d", text.Count(had, "signature"), has)
	}
	if had, has := countStamps(survivor), countStamps(result); has < had {
		return fmt.Sprintf("the damaged capsule has %s, and the repaired one %d", text.Count(had, "time stamp"), has)
	}
	return ""
}

func countStamps(e *seal.Envelope) (n int) {
	for _, s := range e.Signatures {
		if s.Stamp != nil {
			n++
		}
	}
	return n
}
