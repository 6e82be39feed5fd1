// Package capsule seals files into one signed ZIP, optionally encrypted, and
// verifies, reads and extracts such capsules. All of it streams: memory does
// not grow with the size of a file or the number of events.
//
// [SealTo] writes a capsule to any stream, and [Seal] to a file. [Verify] checks
// one, at [L2] without any key or at [L3] as a recipient. [Open] and [Extract]
// check it in full and give back what it holds, releasing only bytes that were checked.
//
// A valid capsule is one that has not changed since its signers signed it.
// Anyone can make one: whether the signers are the right people is a separate
// question, for package seal/policy.
package capsule

// Progress is told how many bytes of a stage are done. Calls never overlap,
// but come often and from any goroutine, so it must be quick. The total is an
// estimate, which a stream or a growing file can pass.
type Progress func(stage string, done, total int64)
