package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

func TestCompletionInPowerShell(t *testing.T) {
	if testing.Short() {
		t.Skip("PowerShell is slow to start")
	}
	dir := t.TempDir()
	var script bytes.Buffer
	if code := run([]string{"capsule", "completion", "powershell"}, nil, &script, os.Stderr); code != 0 {
		t.Fatalf("exit %d", code)
	}
	cases := [][2]string{
		{"capsule keyg", "keygen"},
		{"capsule seal ev --reci", "--recipient --recipients-file"},
		{"capsule.exe verify --level ", "l2 l3"},
		{"capsule legacy sig", "sigil"},
		{"capsule completion p", "powershell"},
		{"capsule verify ev", "." + string(filepath.Separator) + "ev.capsule"},
	}
	trial := "$ErrorActionPreference = 'Stop'; Get-Content completion.txt | Out-String | Invoke-Expression\n"
	var want []string
	for _, c := range cases {
		trial += "$line = '" + c[0] + "'; (TabExpansion2 $line $line.Length).CompletionMatches.CompletionText -join ' '\n"
		want = append(want, c[1])
	}
	testenv.WriteFiles(dir, map[string]string{"completion.txt": script.String(), "trial.ps1": trial, "ev.capsule": ""})
	cmd := testenv.Command(t, "pwsh", "-NoProfile", "-NonInteractive", "-File", "trial.ps1")
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir(), "POWERSHELL_TELEMETRY_OPTOUT=1", "POWERSHELL_UPDATECHECK=Off", "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT=1")
	if got := strings.ReplaceAll(testenv.Output(t, cmd), "\r", ""); got != strings.Join(want, "\n")+"\n" {
		t.Errorf("got\n%s", got)
	}
}
