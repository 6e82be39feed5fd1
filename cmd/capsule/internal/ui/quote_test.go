package ui

import "testing"

func TestQuotingForWindows(t *testing.T) {
	for arg, want := range map[string][2]string{ // in cmd.exe, and in PowerShell
		`D:\cases\a.capsule`: {`D:\cases\a.capsule`, `D:\cases\a.capsule`},
		`ann's case & more`:  {`"ann's case & more"`, `"ann's case & more"`},
		`my set\`:            {`"my set\\"`, `"my set\\"`},
		`$MFT.capsule`:       {`"$MFT.capsule"`, `'$MFT.capsule'`},
		"$(x)'\u2019":        {"\"$(x)'\u2019\"", "'$(x)''\u2019\u2019'"},
	} {
		if got := [2]string{quoteForWindows(arg, true), quoteForWindows(arg, false)}; got != want {
			t.Errorf("%s: got %s", arg, got)
		}
	}
}
