package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// commandSynonyms holds, for our commands, what other programs call the same thing.
var commandSynonyms = map[string][]string{
	"seal":    {"pack", "create", "archive", "zip", "encrypt", "collect", "add", "new", "make"},
	"verify":  {"check", "test", "validate"},
	"extract": {"decrypt", "unpack", "unzip", "unseal", "open", "restore", "export"},
	"ls":      {"list", "dir", "files", "contents"},
	"cat":     {"read", "print", "get"},
	"inspect": {"info", "show", "status", "describe"},
	"chain":   {"log", "events", "timeline", "history"},
	"sign":    {"cosign", "countersign", "approve"},
	"stamp":   {"timestamp"},
	"rewrap":  {"handover", "reencrypt", "rekey", "transfer"},
	"diff":    {"compare", "cmp"},
	"salvage": {"recover", "rescue"},
	"protect": {"par2", "parity"},
	"repair":  {"fix", "mend"},
	"keygen":  {"genkey", "generate", "init"},
	"key":     {"pubkey", "whoami"},
}

// flagAdvice answers flags that people know from other programs. The first entry applies whose
// guesses hold what was typed, and whose flag the command has.
var flagAdvice = []struct {
	guesses      []string
	flag, advice string
}{
	{[]string{"encrypt", "e", "to"}, "recipient", "to encrypt, name who may open the capsule: --recipient KEY, or --recipient self"},
	{[]string{"password", "passphrase", "p"}, "recipient", "a capsule is encrypted to keys, not to a password: give --recipient KEY, or --recipient self"},
	{[]string{"password", "passphrase", "p"}, "passphrase-file", "a key's passphrase is asked for, or read with --passphrase-file FILE"},
	{[]string{"sign", "s", "identity", "i"}, "cosigner", "every capsule is signed; --key FILE chooses the key"},
	{[]string{"key", "k", "pubkey", "public-key"}, "allowlist", "--signer KEY checks who signed, and --identity FILE decrypts"},
	{[]string{"decrypt", "d", "key", "k"}, "identity", "to decrypt, name your secret key with --identity FILE"},
	{[]string{"zstd", "gzip", "z"}, "compress", "did you mean --compress?"},
	{[]string{"overwrite", "f", "yes", "y"}, "force", "did you mean --force?"},
	{[]string{"ignore", "skip"}, "exclude", "did you mean --exclude?"},
	{[]string{"timestamp"}, "tsa", "name a time-stamp authority with --tsa URL"},
	{[]string{"html", "pdf", "output", "o"}, "report", "--report FILE.html writes the report as a page"},
	{[]string{"output", "o", "C", "directory", "dir"}, "same-owner", "the folder is the second argument: capsule extract FILE DIR"},
}

func withSuggestion(err error, suggestion string) error {
	if suggestion == "" {
		return err
	}
	return ui.WithHint(err, "%s", suggestion)
}

// suggestCommand returns a hint for a word that names no member of the group c, or "".
func (c Command) suggestCommand(typed string) string {
	typed = strings.ToLower(typed)
	didYouMean := func(meant Command) string { return fmt.Sprintf("did you mean %q (%s)?", meant.Title(), meant.Summary) }
	var names []string
	for _, sub := range c.Subcommands {
		if slices.Contains(commandSynonyms[sub.Name], typed) {
			return didYouMean(sub)
		}
		names = append(names, sub.Name)
	}
	if i := closest(typed, names); i >= 0 {
		return didYouMean(c.Subcommands[i])
	}
	for _, deeper := range c.flatten()[1:] {
		if deeper.Name == typed {
			return didYouMean(deeper)
		}
	}
	if len(c.path) == 0 && strings.HasSuffix(typed, ".capsule") {
		return `the command comes first, as in "capsule verify FILE"`
	}
	return ""
}

// suggestFlag returns a hint for a flag that c does not have, or "".
func (c Command) suggestFlag(typed string) string {
	typed = strings.TrimLeft(typed, "-")
	var names []string
	for _, f := range c.FlagsWithHelp() {
		names = append(names, f.Name)
	}
	for _, known := range flagAdvice {
		if slices.Contains(known.guesses, typed) && slices.Contains(names, known.flag) {
			return known.advice
		}
	}
	if i := closest(strings.ToLower(typed), names); i >= 0 {
		return "did you mean --" + names[i] + "?"
	}
	return ""
}

// closest returns the position of the name that typed is a slip or an abbreviation for, or -1.
// urfave/cli's own suggestions use the same measure, but always name something, however unlike.
func closest(typed string, names []string) int {
	best, bestScore := -1, 0.85
	for i, name := range names {
		score := smetrics.JaroWinkler(typed, name, 0.7, 4)
		if len(typed) > 1 && score > bestScore {
			best, bestScore = i, score
		}
	}
	return best
}
