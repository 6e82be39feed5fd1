package capsule

import (
	"fmt"

	"example.com/capsule/capsule/internal/layout"
	"example.com/capsule/chain"
	"example.com/capsule/internal/problem"
	"example.com/capsule/manifest"
)

// Many checks are skipped once a report has a problem. A nonstandard name must
// stop none of them, so it is kept apart until the verdict is given.

// mayBeNonstandard reports whether a manifest is of the one format version whose
// other implementations are known to break its rules on names.
func mayBeNonstandard(m *manifest.Manifest) bool { return m.Version == manifest.V06 }

// parseManifest lets a nonstandard participant pass, for noteNonstandardParticipants to report.
func parseManifest(data []byte) (*manifest.Manifest, manifest.Hash, error) {
	m, hash, err := manifest.ParseLenient(data)
	if err != nil || mayBeNonstandard(m) {
		return m, hash, err
	}
	if faults := participantFaults(m, 1); len(faults) > 0 {
		return nil, manifest.Hash{}, problem.New(problem.MalformedParticipants, "%s", faults[0])
	}
	return m, hash, nil
}

// participantFaults describes the first few participants whose actor the format forbids.
func participantFaults(m *manifest.Manifest, atMost int) (faults []string) {
	for i, p := range m.Participants {
		if err := chain.CheckActor(p.Actor); err != nil {
			faults = append(faults, fmt.Sprintf("participant %d: %v", i+1, err))
		}
		if len(faults) == atMost {
			break
		}
	}
	return faults
}

func (l *layer) noteNonstandardParticipants() {
	for _, fault := range participantFaults(l.manifest, maxProblems) {
		l.report.addNonstandard(Problem{Layer: l.name, Area: AreaManifest, Code: problem.MalformedParticipants, Path: layout.Manifest, Message: fault})
	}
}

func (r *Report) addNonstandard(p Problem) {
	if len(r.Nonstandard) < maxProblems {
		r.Nonstandard = append(r.Nonstandard, p)
	} else {
		r.moreNonstandard++
	}
}

// refuseNonstandard makes a problem of each nonstandard name. They come last, so
// that they crowd out no other problem.
func (r *Report) refuseNonstandard() {
	r.OnlyNonstandard = len(r.Nonstandard) > 0 && r.noProblems()
	for _, p := range r.Nonstandard {
		r.add(p, "")
	}
	r.MoreProblems += r.moreNonstandard
}
