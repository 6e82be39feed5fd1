package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
)

// A finding is the box at the top of a page.
type finding struct {
	Tone      string // good, caution or bad
	Title     string
	Sentences []string
}

// findingOf puts the verdict in plain words. Green is kept for a capsule whose signers were
// checked, and in which nothing calls for a second look.
func findingOf(o Outcome, holders []*Holder) finding {
	bad := func(title string, sentences ...string) finding { return finding{"bad", title, sentences} }
	switch r := o.Report; {
	case r.OnlyAwaiting():
		return bad("A required signature is missing",
			"This capsule names someone who must sign it, and that signature is not there. It has not been given yet, or it was removed.")
	case r.OnlyNonstandard:
		return bad("Unchanged, but it breaks a rule of the format",
			"The capsule has not changed since it was signed. But it names events or their authors in a way that the format does not allow, so it does not pass.",
			"Some other programs write capsules like this. It is no sign of tampering.")
	case r.Verdict == capsule.Invalid && r.Set != nil:
		return bad("This set did not pass the check",
			"A part of it is missing, was changed or damaged after it was signed, or does not belong to it. Do not rely on the set as a whole.",
			"The check cannot tell an accident from a deliberate change. Its other capsules may be sound, and each can be checked on its own.")
	case r.Verdict == capsule.Invalid:
		return bad("This file did not pass the check",
			"It was changed or damaged after it was signed, or it was never a sound capsule. Do not rely on anything in it.",
			"The check cannot tell an accident, such as a failing disk or a broken download, from a deliberate change.")
	case wrongKey(r):
		return bad("The contents could not be checked",
			"They are encrypted, and the key that was used cannot open them. No fault was found in the rest, but that is not a pass.")
	case r.Verdict != capsule.Valid:
		return bad("The check could not be finished",
			"This program does not know the kind of capsule that the file claims to be. No fault was found, but that is not a pass.")
	case o.trust != nil && !o.trust.Satisfied:
		return bad("Unchanged, but not signed as required",
			"The capsule has not changed since it was signed, but its signatures are not those that the person checking it asked for.")
	case o.ExitCode() != ui.ExitOK:
		return bad("Unchanged, but its history is not confirmed",
			"The capsule has not changed since it was signed. But a file that was offered as an earlier capsule could not be confirmed as one.")
	}
	f := finding{"good", "Unchanged since it was signed", []string{"The capsule has not changed since the required keys signed it."}}
	if o.policy == nil || !o.policy.NamesKeys() {
		f.Tone, f.Title = "caution", "Unchanged, but the signers were not identified"
		f.Sentences = []string{"The capsule has not changed since it was signed. Nobody checked whose keys signed it, and anyone can make and sign a capsule."}
	}
	if reservations := reservationsOf(o, holders); reservations != nil {
		f.Tone, f.Title, f.Sentences = "caution", "Unchanged since it was signed, with reservations", append(f.Sentences, reservations...)
	}
	if !o.Report.ContentRead && o.Report.Encrypted {
		f.Sentences = append(f.Sentences, "Its contents are encrypted. They were checked as one block, and not opened.")
	}
	return f
}

// reservationsOf lists what a reader must know of a capsule that passed.
func reservationsOf(o Outcome, holders []*Holder) (sentences []string) {
	add := func(applies bool, sentence string) {
		if applies {
			sentences = append(sentences, sentence)
		}
	}
	add(o.ChangedInCustody() || slices.ContainsFunc(holders, func(h *Holder) bool { return len(h.Changed) > 0 }),
		"It does not hold the same files as a capsule that it took over.")
	add(slices.ContainsFunc(holders, (*Holder).Contradicted), "Its records of an earlier holder are not the ones that this holder signed.")
	add(countHolders(holders, Claimed) > 0, "It says that it was handed over. Some or all of that history is only its own claim, since the earlier capsules were not all compared with it.")
	add(slices.ContainsFunc(o.lineage.Ancestors, func(a capsule.Ancestor) bool { return a.OtherEnvelope }),
		"An earlier capsule has other signatures or time stamps than it had when it was handed over.")
	add(slices.ContainsFunc(holders, func(h *Holder) bool {
		return h.Standing != Current && slices.ContainsFunc(h.Signers, func(s HolderSigner) bool { return s.Lapsed != "" })
	}), "An earlier holder’s capsule was signed with a key that is revoked or out of date.")
	if o.policy != nil && !o.policy.At.IsZero() {
		add(true, "The keys were judged as of "+showTime(o.policy.At)+". The person checking it chose that time.")
	}
	add(slices.Contains(o.qualifiers, capsule.PartOfSet), explainPart(o.Report))
	add(o.countStamps(stampFailed) > 0, "It has a time stamp that does not pass the check.")
	add(len(o.Report.Faulty) > 0, "Some items could not be read whole when it was made, so it is incomplete.")
	add(len(o.Report.Nonstandard) > 0,
		"It breaks a rule of the format about how events or their authors are named. The person checking it chose to allow that.")
	return sentences
}

func countHolders(holders []*Holder, standing Standing) (count int) {
	for _, h := range holders {
		if h.Standing == standing {
			count++
		}
	}
	return count
}

// explainLevel explains the "L2" or "L3" in the verdict's line.
func explainLevel(r *capsule.Report) string {
	switch {
	case r.Verdict != capsule.Valid:
		return ""
	case !r.Encrypted:
		return fmt.Sprintf("“%s” names the depth of the check. This capsule is not encrypted, so all of it was read.", r.Level)
	case r.Decrypted:
		return "“L3” names the deepest check: the capsule was decrypted, and all of it was read."
	}
	return "“L2” names the check that anyone can make, without the key that decrypts the capsule."
}

var faultsByArea = map[capsule.Area]string{
	capsule.AreaContainer:    "The packaging around the contents is damaged or cut short, or is not that of a capsule.",
	capsule.AreaManifest:     "The capsule’s signed description of itself is missing, is malformed, or is not the one that was signed.",
	capsule.AreaContentIndex: "The files in the capsule do not agree with the signed list of them: one was changed, added or removed.",
	capsule.AreaChain:        "The record of events is not as it was signed, or breaks a rule of the format.",
	capsule.AreaEnvelope:     "A signature is missing, or does not fit what it is said to sign.",
	capsule.AreaBlob:         "The encrypted contents are not those that were signed.",
	capsule.AreaDecryption:   "The contents could not be decrypted, or do not belong to this capsule.",
}

// filesNamed is how many damaged files the plain account names. The technical one has them all.
const filesNamed = 5

// explainProblems gives one sentence for each part of an invalid capsule that has a problem.
func explainProblems(r *capsule.Report) (sentences []string) {
	if r.Verdict != capsule.Invalid || r.OnlyNonstandard {
		return nil
	}
	var files []string
	for _, p := range r.Problems {
		if sentence := cmp.Or(faultsOfSets[p.Code], faultsByArea[p.Area]); sentence != "" && !slices.Contains(sentences, sentence) {
			sentences = append(sentences, sentence)
		}
		if p.Volume != "" {
			files = append(files, text.Quote(p.Volume))
		} else if p.Area == capsule.AreaContentIndex && p.Path != "" {
			files = append(files, text.Quote(p.Path))
		}
	}
	files = slices.Compact(files)
	if len(files) > filesNamed {
		files = append(files[:filesNamed], "and others")
	}
	if files != nil {
		sentences = append(sentences, "This concerns "+strings.Join(files, ", ")+".")
	}
	return sentences
}

func explainChecked(o Outcome, holders []*Holder) []string {
	r := o.Report
	sentences := []string{"Every signature on the capsule is genuine, in that it was made with the key shown for it."}
	if r.Set != nil && r.Set.Checked == r.Set.Members {
		sentences = append(sentences, "Every capsule that the index lists is there, and is the very one that the index was signed for.")
	}
	if r.Encrypted {
		sentences = append(sentences, "The encrypted contents are, bit for bit, those that were signed.")
	}
	if r.Decrypted {
		sentences = append(sentences, "They could be decrypted, and what was inside belongs to this capsule.")
	}
	if r.ContentRead {
		sentences = append(sentences,
			"Every file is, bit for bit, as it was signed. None was added or removed.",
			"Every event is as it was signed, and in the same order. None was added or removed.")
	}
	if o.trust != nil && o.trust.Satisfied && o.policy.NamesKeys() {
		sentences = append(sentences, "The keys that the person checking it required have signed.")
	}
	if proven := o.countStamps(stampVerified); proven > 0 {
		sentences = append(sentences, fmt.Sprintf("The time of %s is proven, by an authority that the person checking it trusts.", text.Count(proven, "signature")))
	}
	if verified := countHolders(holders, Verified); verified > 0 {
		sentences = append(sentences, fmt.Sprintf("Its account of %s was compared with the earlier capsule itself.", text.Count(verified, "earlier holder")))
	}
	return sentences
}

// pageCaveats explains each qualifier. Every one holds the words that the format requires.
var pageCaveats = map[capsule.Qualifier]string{
	capsule.SignerSetUnbound:  "That these are all who ever signed. The signer set is not bound by the seal: apart from the originator’s, a signature could have been added or removed without a trace.",
	capsule.ActorSetUnbound:   "Who was entitled to record events. The capsule shows no list of such people (actors are not bound to a declared participant set).",
	capsule.EmptyChain:        "What was done with the evidence. The capsule records no events (there are no events to walk).",
	capsule.OuterOnly:         "What the files and events are. The content is encrypted and was not read; only someone with a recipient’s key can do that.",
	capsule.PartOfSet:         "That the set is complete, or that its other parts are unchanged. The whole set must be checked for that.",
	capsule.TrustNotEvaluated: "Who signed. The person checking it gave no allowlist, that is, no list of the keys that they expect, so nobody’s identity was checked.",
	capsule.NoTrustedSigner:   "Who signed. The keys that the person checking it expected matched no signer.",
}

func explainUnproven(o Outcome, holders []*Holder) []string {
	sentences := []string{"That the contents are true, or are all the evidence that there was. The check shows only that they have not changed since they were signed."}
	for _, q := range slices.Backward(o.qualifiers) {
		if caveat := pageCaveats[q]; caveat != "" {
			sentences = append(sentences, caveat)
		}
	}
	if o.policy != nil && o.policy.NamesKeys() {
		sentences = append(sentences, "Which person used a key. A signature proves only the key, and the names for keys come from the person checking it.")
	}
	if claimed := countHolders(holders, Claimed); claimed > 0 {
		sentences = append(sentences, fmt.Sprintf("The account of %s, which is declared, not verified. To verify it, the earlier capsule itself is needed.", text.Count(claimed, "earlier holder")))
	}
	if len(holders) > 1 {
		sentences = append(sentences,
			"That an earlier holder agreed to a hand-over. A hand-over is signed by the one who takes over, and is not countersigned by the one before.",
			"That the earlier holders were the right people. The requirements for signers were applied to this capsule alone.")
	}
	if slices.ContainsFunc(o.lineage.Ancestors, func(a capsule.Ancestor) bool { return a.Status == capsule.PredecessorVerified && !a.Compared }) {
		sentences = append(sentences, "That its files are those that were handed over. They would have to be decrypted for that.")
	}
	if o.Report.Set != nil && countHolders(holders, Claimed) > 0 {
		sentences = append(sentences, "That the files in the set are those that were handed over. The earlier set is needed for that.")
	}
	if o.countStamps(stampUnchecked) > 0 {
		sentences = append(sentences, "The time stamps. The person checking it named no time-stamp authority that they trust.")
	}
	if o.countStamps(stampVerified) > 0 {
		return append(sentences, "That the time-stamp authority’s certificate has not been withdrawn since.", "Any time that is not marked as proven.")
	}
	return append(sentences, "When anything happened. Every time in the capsule comes from its writer’s own clock, which can be set to anything.")
}

// explainQuorums says how each requirement of a policy file fared.
func explainQuorums(o Outcome) (sentences []string) {
	if o.trust == nil {
		return nil
	}
	for _, q := range o.trust.Quorums {
		result := "Met"
		if !q.Met() {
			result = "NOT met"
		}
		var names []string
		for _, key := range q.Keys {
			name := keyfile.SSH(key)
			if known := o.knownAs(key); known != "" {
				name = text.Quote(known)
			}
			names = append(names, name)
		}
		signed := "None counts."
		if names != nil {
			signed = "Signed by " + strings.Join(names, ", ") + "."
		}
		sentences = append(sentences, fmt.Sprintf("%s: %s, %s needed. %s", result, showRole(q.Role), text.Count(q.Quorum, "signature"), signed))
	}
	return sentences
}
