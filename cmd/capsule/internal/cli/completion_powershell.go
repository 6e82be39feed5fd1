package cli

import (
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
)

// powerShellCompleter needs the tables $words, $flags and $choices, each by the words that name a
// command. Where it offers nothing, PowerShell offers files. It keeps to what version 5.1 knows.
const powerShellCompleter = `	$typed = @($ast.CommandElements | Where-Object { $_.Extent.EndOffset -lt $cursor } | ForEach-Object { $_.Extent.Text })
	$command = 'capsule'
	foreach ($next in $typed | Select-Object -Skip 1) {
		if (-not $flags.ContainsKey("$command $next")) { break }
		$command = "$command $next"
	}
	$offered = $choices["$command $($typed[-1])"]
	if ($word -like '-*') { $offered = $flags[$command] } elseif (-not $offered) { $offered = $words[$command] }
	foreach ($offer in $offered) {
		$text, $help = $offer -split '=', 2
		if ($text.StartsWith($word, [StringComparison]::Ordinal)) {
			[System.Management.Automation.CompletionResult]::new($text, $text, 'ParameterValue', $help)
		}
	}
}
`

func completePowerShell(out *ui.Console, all []Command) {
	// An offer is "text=help". PowerShell takes curly quotes for straight ones.
	quote := strings.NewReplacer("'", "''", "\u2018", "''", "\u2019", "''").Replace
	printTable := func(table, key string, offers []string) {
		for i, offer := range offers {
			offers[i] = "\n\t\t'" + quote(offer) + "'"
		}
		out.Printf("\t$%s['%s'] = @(%s)\n", table, key, strings.Join(offers, ","))
	}
	plain := func(words []string) (offers []string) {
		for _, word := range words {
			offers = append(offers, word+"="+word)
		}
		return offers
	}
	out.Printf("Register-ArgumentCompleter -Native -CommandName capsule, capsule.exe -ScriptBlock {\n")
	out.Printf("\tparam($word, $ast, $cursor)\n\t$words, $flags, $choices = @{}, @{}, @{}\n")
	for _, c := range all {
		words := plain(c.ArgWords)
		for _, sub := range c.Subcommands {
			words = append(words, sub.Name+"="+sub.Summary)
		}
		printTable("words", c.Title(), words)
		var flags []string
		for _, f := range c.FlagsWithHelp() {
			flags = append(flags, "--"+f.Name+"="+f.Usage)
			if f.Choices != nil {
				printTable("choices", c.Title()+" --"+f.Name, plain(f.Choices))
			}
		}
		printTable("flags", c.Title(), flags)
	}
	out.Printf("%s", powerShellCompleter)
}
