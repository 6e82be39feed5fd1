// Package winfs knows the file systems of Windows: the forms of a path, reparse
// points, alternate data streams, raw disks and access control lists.
//
// What only handles text and bytes builds everywhere, so it is tested everywhere.
// The system calls are in the files that end in _windows.go.
package winfs

import (
	"cmp"
	"path"
	"path/filepath"
	"strings"
)

// exactPrefix tells Windows to take the rest of a path as it stands. Without it,
// "run." opens "run", and "nul" opens a device.
const exactPrefix = `\\?\`

func backslashes(p string) string { return strings.ReplaceAll(p, "/", `\`) }

func slashes(p string) string { return strings.ReplaceAll(p, `\`, "/") }

// cutNamespace cuts \\?\, \\.\ or \??\ from the start of a path.
func cutNamespace(p string) (rest string, found bool) {
	switch backslashes(p[:min(len(p), len(exactPrefix))]) {
	case exactPrefix, `\\.\`, `\??\`:
		return p[len(exactPrefix):], true
	}
	return p, false
}

// hasFirst reports whether a path's first element is name, in any case.
func hasFirst(p, name string) bool {
	first, _, _ := strings.Cut(slashes(p), "/")
	return strings.EqualFold(first, name)
}

// lengthOf returns the length of the first elements of a path.
func lengthOf(p string, elements int) int {
	all := strings.Split(slashes(p), "/")
	return len(strings.Join(all[:min(elements, len(all))], "/"))
}

// Volume returns the start of a path that names a drive, a share or a device.
// Unlike filepath.VolumeName, it takes in the whole of a shadow copy's name,
// \\?\GLOBALROOT\Device\HarddiskVolumeShadowCopy1, and of \\?\UNC\host\share.
func Volume(p string) string {
	rest, inNamespace := cutNamespace(p)
	switch {
	case inNamespace && (hasFirst(rest, "UNC") || hasFirst(rest, "GLOBALROOT")):
		return p[:len(exactPrefix)+lengthOf(rest, 3)]
	case inNamespace:
		return p[:len(exactPrefix)+lengthOf(rest, 1)]
	case strings.HasPrefix(backslashes(p), `\\`):
		return p[:2+lengthOf(p[2:], 2)]
	case len(p) >= 2 && p[1] == ':':
		return p[:2]
	}
	return ""
}

// VolumeFolder returns a relative path, with slashes, that can stand for the
// volume of p: "C", "host/share", "HarddiskVolumeShadowCopy1" or "PhysicalDrive0".
func VolumeFolder(p string) string {
	volume, inNamespace := cutNamespace(slashes(Volume(p)))
	switch {
	case inNamespace && hasFirst(volume, "UNC"):
		volume = volume[len("UNC"):]
	case inNamespace:
		volume = path.Base(volume)
	}
	return strings.Trim(volume, "/:")
}

// Base returns the name by which a path is sealed: its last element, the name
// of a device, or "." for the top or the current folder of a drive.
func Base(p string) string {
	if IsDevice(p) {
		return VolumeFolder(p)
	}
	if base := path.Base(path.Clean(slashes(p[len(Volume(p)):]))); base != "/" {
		return base
	}
	return "."
}

// IsDevice reports whether a path names a disk or a volume as a whole, as
// \\.\PhysicalDrive0 and \\.\C: do. With a final backslash, it names the top folder.
func IsDevice(p string) bool {
	rest, inNamespace := cutNamespace(p)
	return inNamespace && p == Volume(p) && !hasFirst(rest, "UNC")
}

// IsPipe reports whether a path names a pipe of this machine.
func IsPipe(p string) bool {
	rest, inNamespace := cutNamespace(p)
	return inNamespace && hasFirst(rest, "pipe")
}

// Abs is filepath.Abs, but keeps names that end in a dot or a space, and names
// such as "nul".
func Abs(p string) (string, error) { return abs(p, filepath.Abs) }

// abs asks resolve only for a current folder: that of ".", of `\` or of a drive.
func abs(p string, resolve func(string) (string, error)) (string, error) {
	p = backslashes(p)
	if IsDevice(p) {
		return p, nil
	}
	volume := Volume(p)
	rest := p[len(volume):]
	rooted := strings.HasPrefix(rest, `\`)
	if volume == "" || len(volume) == len("C:") && !rooted {
		start := cmp.Or(volume, ".")
		if rooted {
			start = `\`
		}
		current, err := resolve(start)
		if err != nil {
			return "", err
		}
		volume = Volume(current)
		rest = current[len(volume):] + `\` + rest
	}
	// Windows itself resolves ".." by the text alone, whatever links are on the way.
	return volume + backslashes(path.Clean("/"+slashes(rest))), nil
}

// Exact returns the form of a path in which Windows changes no name, and to
// which no limit of 260 characters applies.
func Exact(p string) (string, error) {
	absolute, err := Abs(p)
	return exact(absolute), err
}

func exact(absolute string) string {
	if rest, inNamespace := cutNamespace(absolute); inNamespace {
		return exactPrefix + rest
	}
	if share, ok := strings.CutPrefix(absolute, `\\`); ok {
		return exactPrefix + `UNC\` + share
	}
	return exactPrefix + absolute
}

// Plain returns an absolute path as people write it, if it has such a form.
func Plain(p string) string {
	rest, inNamespace := cutNamespace(p)
	switch {
	case !inNamespace:
		return p
	case hasFirst(rest, "UNC"):
		return `\` + rest[len("UNC"):]
	case len(rest) > 2 && rest[1] == ':':
		return rest
	}
	return exactPrefix + rest
}

// Join adds a relative path, with slashes, to a folder. It uses the folder's
// own kind of separator, and puts none after "D:", which means that drive's
// current folder.
func Join(folder, relative string) string {
	switch {
	case relative == ".":
		return folder
	case len(folder) == len("D:") && folder == Volume(folder):
		return folder + backslashes(relative)
	case strings.Contains(folder, `\`):
		return strings.TrimRight(folder, `\/`) + `\` + backslashes(relative)
	}
	return strings.TrimSuffix(folder, "/") + "/" + relative
}
