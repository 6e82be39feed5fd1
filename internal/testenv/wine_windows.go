package testenv

import "golang.org/x/sys/windows"

// UnderWine reports whether this is the Windows build, run by Wine.
func UnderWine() bool {
	return windows.NewLazySystemDLL("ntdll.dll").NewProc("wine_get_version").Find() == nil
}
