package capsule

import (
	"context"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/capsule/internal/precheck"
	"example.com/capsule/internal/problem"
)

// checkSetRecords reads what the outer layer says of the capsule's place in a set.
func (l *layer) checkSetRecords(ctx context.Context, allowIndex bool) error {
	r := l.report
	_, isVolume := l.archive.Find(layout.Volume)
	_, hasList := l.archive.Find(layout.SetIndex)
	switch isIndex := l.manifest.SetIndex; {
	case !r.noProblems():
	case isIndex && l.name != Outer:
		l.problem(AreaManifest, problem.ProfileMismatch, layout.Manifest, "only the outer layer can have the profile of a set's index")
	case l.name != Outer:
	case isIndex && (!hasList || isVolume):
		l.problem(AreaContentIndex, problem.MalformedSetRecord, layout.SetIndex, "the index of a set must have this file, and cannot be a volume")
	case isIndex:
		data, err := l.readDocument(ctx, layout.SetIndex, precheck.AtMost(maxSetIndex))
		if err == nil && r.noProblems() {
			r.Index, err = parseSetIndex(data)
		}
		if r.Index != nil && !allowIndex {
			err = problem.New(problem.SetIndexAlone, "this is the index of a set, which proves nothing without the set's members; verify the folder that holds them all").AsUnsupported(string(UnknownProfile))
		}
		return r.addIfProblem(Outer, AreaContentIndex, layout.SetIndex, err)
	case isVolume:
		data, err := l.readDocument(ctx, layout.Volume, precheck.AtMost(maxVolumeRecord))
		if err == nil && r.noProblems() {
			r.Volume, err = parseVolume(data)
		}
		return r.addIfProblem(Outer, AreaContentIndex, layout.Volume, err)
	}
	return nil
}

// isPartOfSet reports whether the capsule is a volume, or the index of a shard.
func (r *Report) isPartOfSet() bool {
	return r.Volume != nil || r.Index != nil && !r.Index.Shard.IsZero()
}
