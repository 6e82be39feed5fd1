package ui

import (
	"os"
	"regexp"
	"runtime"
	"strings"
)

// ShellQuote quotes arg, if need be, so that the user's shell takes it as one word.
func ShellQuote(arg string) string {
	if runtime.GOOS == "windows" {
		return quoteForWindows(arg, os.Getenv("PROMPT") != "") // cmd.exe sets it, and PowerShell does not
	}
	if unixWord.MatchString(arg) {
		return arg
	}
	return "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
}

var (
	unixWord    = regexp.MustCompile(`^[\pL\pN_./:=@%+,-]+$`)
	windowsWord = regexp.MustCompile(`^[\pL\pN_./\\:+-]+$`)
	// PowerShell takes curly quotes for straight ones.
	singleQuotes = regexp.MustCompile(`['\x{2018}-\x{201B}]`)
)

// quoteForWindows prefers double quotes, which cmd.exe and PowerShell both know.
func quoteForWindows(arg string, inCmd bool) string {
	switch {
	case windowsWord.MatchString(arg):
		return arg
	case !inCmd && strings.ContainsAny(arg, "$`\"\u201C\u201D\u201E"): // which PowerShell would act on
		return "'" + singleQuotes.ReplaceAllString(arg, "$0$0") + "'"
	case strings.HasSuffix(arg, `\`): // which would escape the closing quote
		arg += `\`
	}
	return `"` + strings.ReplaceAll(arg, `"`, `""`) + `"`
}
