package sie

import "strings"

// Suffix ends the name of a file that holds an envelope.
const Suffix = ".sie.json"

// PairTexts takes the names of files, and returns for each envelope among them the name of the text
// that it lies beside. The reference signer puts the envelope of SKILL.md in SKILL.md.sie.json, and
// the specification puts it in SKILL.sie.json. The second counts only if the first is absent.
// An envelope without a text is left out.
func PairTexts(names []string) map[string]string {
	isEnvelope := map[string]bool{}
	for _, name := range names {
		if strings.HasSuffix(name, Suffix) {
			isEnvelope[name] = true
		}
	}
	texts := map[string]string{}
	for _, name := range names {
		exact, short := name+Suffix, strings.TrimSuffix(name, ".md")+Suffix
		if isEnvelope[exact] {
			texts[exact] = name
		} else if isEnvelope[short] && texts[short] == "" {
			texts[short] = name
		}
	}
	return texts
}
