package report

import (
	"fmt"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/crypt"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
)

// kindNames are in the order in which a report counts the kinds.
var kindNames = []struct {
	kind crypt.Kind
	name string
}{
	{crypt.KindX25519, "X25519 key"},
	{crypt.KindPostQuantum, "post-quantum key"},
	{crypt.KindPostQuantumTag, "post-quantum token"},
	{crypt.KindTag, "P-256 token"},
	{crypt.KindRSA, "RSA key"},
	{crypt.KindPlugin, "plugin key"},
	{crypt.KindUnusable, "unusable key"},
}

// countKinds says how many recipients there are of each kind, as in "2 RSA keys".
func countKinds(kinds []crypt.Kind) (counts []string) {
	tally := map[crypt.Kind]int{}
	for _, kind := range kinds {
		tally[kind]++
	}
	for _, known := range kindNames {
		if tally[known.kind] > 0 {
			counts = append(counts, text.Count(tally[known.kind], known.name))
		}
	}
	return counts
}

// RecipientLines gives each X25519 key in the forms that "capsule key" shows too; its SSH form
// cannot be worked out. Of the other recipients, a capsule tells only the kind.
func RecipientLines(r *capsule.Report) (lines []string) {
	for _, recipient := range r.Recipients {
		lines = append(lines, fmt.Sprintf("x25519:%s (%s)", recipient, keyfile.Age(recipient)))
	}
	for _, count := range countKinds(otherKinds(r)) {
		lines = append(lines, count+", which the capsule does not name")
	}
	return lines
}

func otherKinds(r *capsule.Report) []crypt.Kind {
	return slices.DeleteFunc(slices.Clone(r.RecipientKinds), func(kind crypt.Kind) bool { return kind == crypt.KindX25519 })
}

func describeEncryption(r *capsule.Report) string {
	if !r.Encrypted {
		return "not encrypted"
	}
	if len(r.RecipientKinds) == 0 && r.Set != nil {
		return "the index is not encrypted, but some or all of its members are"
	}
	description := "encrypted to " + text.Count(len(r.RecipientKinds), "recipient")
	if len(otherKinds(r)) > 0 {
		description += ": " + strings.Join(countKinds(r.RecipientKinds), ", ")
	}
	return description
}
