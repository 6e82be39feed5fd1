package report

import "example.com/capsule/capsule"

// DamageHint names the commands that help with a capsule for which MayBeDamaged holds.
const DamageHint = "if the capsule is damaged, repair can rebuild it from its recovery data (FILE.par2), " +
	"and salvage gets out the files that are intact"

// MayBeDamaged reports whether a capsule is invalid for a reason that damage could explain.
func MayBeDamaged(r *capsule.Report) bool {
	return r.Verdict == capsule.Invalid && !r.OnlyAwaiting() && !r.OnlyNonstandard
}
