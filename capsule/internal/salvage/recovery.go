package salvage

import (
	"context"
	"io"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/par2"
	"example.com/capsule/internal/pipeline"
)

// Recovery is what recovery data says of a damaged file. Nobody signs that data,
// so this serves the report alone.
type Recovery struct {
	Damaged []evidence.Range
	Enough  bool // to rebuild the file
	Notes   []string
}

// Compare compares a file with its PAR2 files, of which there may be none.
func Compare(ctx context.Context, file *io.SectionReader, data []*io.SectionReader, meter *pipeline.Meter) (r Recovery) {
	if len(data) == 0 {
		return r
	}
	damage, err := par2.FindDamage(ctx, file, data, meter)
	switch {
	case err != nil:
		r.Notes = []string{"the recovery data cannot tell where the damage is: " + err.Error()}
	case damage.Unrelated():
		r.Notes = []string{"the recovery data matches no part of this file"}
	case damage.None():
		r.Notes = []string{"the recovery data was made from the file as it is now, so it cannot undo the damage"}
	default:
		r.Enough = damage.Lost <= damage.Set.RecoverySlices()
		if !r.Enough {
			r.Notes = []string{"the damage is more than the recovery data can repair"}
		}
		for _, part := range damage.Ranges {
			r.Damaged = append(r.Damaged, evidence.Range(part))
		}
	}
	return r
}
