package report

import "example.com/capsule/capsule"

// DamageHint names the commands that help with a capsule or a set for which MayBeDamaged holds.
func DamageHint(r *capsule.Report) string {
	if r.Set != nil {
		return "salvage gets out all that is intact in the set, and repair can rebuild a damaged member from its recovery data (MEMBER.par2)"
	}
	return "if the capsule is damaged, repair can rebuild it from its recovery data (FILE.par2), " +
		"and salvage gets out the files that are intact"
}

// MayBeDamaged reports whether a capsule is invalid for a reason that damage could explain.
func MayBeDamaged(r *capsule.Report) bool {
	return r.Verdict == capsule.Invalid && !r.OnlyAwaiting() && !r.OnlyNonstandard
}
