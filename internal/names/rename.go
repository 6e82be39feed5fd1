package names

import (
	"fmt"
	"path"
	"strings"
	"unicode/utf8"
)

// longestName is in bytes of UTF-8, which is within every common file system's limit.
const longestName = 255

// Portable returns a name that Windows, macOS and Linux can all give a file.
// What one of them cannot hold is written as %XX, and a name that is then too
// long is shortened. Two names may become one: Renamer keeps them apart.
func Portable(name string) string {
	if WindowsFault(name) == "" && len(name) <= longestName {
		return name
	}
	stem, _, _ := strings.Cut(name, ".")
	reserved := isDevice(strings.TrimRight(stem, " "))
	var out strings.Builder
	for i := 0; i < len(name); {
		r, size := utf8.DecodeRuneInString(name[i:])
		badEnd := i == len(name)-1 && (r == '.' || r == ' ')
		if forbidden(r) || r == utf8.RuneError && size == 1 || badEnd || i == 0 && reserved {
			fmt.Fprintf(&out, "%%%02X", name[i])
		} else {
			out.WriteString(name[i : i+size])
		}
		i += size
	}
	if out.Len() > longestName {
		return withMark(out.String(), "...~")
	}
	return out.String()
}

// withMark puts mark before a name's extension, and shortens the name to make room.
func withMark(name, mark string) string {
	const longestExtension = 16
	extension := path.Ext(name)
	if len(extension) > longestExtension || extension == name {
		extension = ""
	}
	stem := strings.TrimSuffix(name, extension)
	stem = strings.ToValidUTF8(stem[:min(len(stem), longestName-len(mark)-len(extension))], "")
	return stem + mark + extension
}

// A Renamer finds for each path of a tree one that every system can hold, and
// that differs from all others in more than case or accents. The result is the
// same on every system. The zero value changes no path.
type Renamer struct {
	elements map[string]string // from a path to its new last element, which is mostly the old one
	taken    map[place]int     // how many names have wanted the place
}

// A place is a folded name in a folder, which goes by its original path.
type place struct{ folder, folded string }

// Add gives a place to each path and to the folders above it. Names that need
// no change come first, so that no changed name displaces one of them. It
// returns the new paths whose last element has to change.
func (r *Renamer) Add(paths []string) (unfit []string) {
	if r.elements == nil {
		r.elements, r.taken = map[string]string{}, map[place]int{}
	}
	for _, p := range paths {
		for p != "" && r.elements[p] == "" {
			folder, base := Parent(p)
			r.elements[p] = base
			if Portable(base) != base || r.claim(folder, base) > 1 {
				unfit = append(unfit, p)
			}
			p = folder
		}
	}
	numbers := map[place]int{} // the last that was tried, so that many twins take no quadratic time
	for _, p := range unfit {
		folder, base := Parent(p)
		portable := Portable(base)
		wanted, element := place{folder, Fold(portable)}, portable
		for r.claim(folder, element) > 1 {
			numbers[wanted]++
			element = withMark(portable, fmt.Sprintf(" (%d)", numbers[wanted]+1))
		}
		r.elements[p] = element
	}
	return unfit
}

// claim returns 1 for the first name that wants a place.
func (r *Renamer) claim(folder, name string) int {
	wanted := place{folder, Fold(name)}
	r.taken[wanted]++
	return r.taken[wanted]
}

// Path returns the new form of a path.
func (r *Renamer) Path(p string) string {
	element, known := r.elements[p]
	if !known {
		return p
	}
	if folder, _ := Parent(p); folder != "" {
		return r.Path(folder) + "/" + element
	}
	return element
}
