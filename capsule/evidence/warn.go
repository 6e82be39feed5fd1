package evidence

import (
	"fmt"

	"example.com/capsule/internal/names"
	"example.com/capsule/internal/text"
)

// portabilityWarnings names the first few items that another system could not
// give back, and counts the rest.
func portabilityWarnings(items []*Item) (warnings []string) {
	const shown = 10
	count := 0
	warn := func(format string, args ...any) {
		if count++; count <= shown {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	// Of two names that fold alike, at least one changes when folded, so only
	// those need remembering.
	folded := map[string]string{}
	fold := func(name string) string {
		parent, base := names.Parent(name)
		if f := names.Fold(base); f != base {
			return parent + "/" + f
		}
		return name
	}
	twins := func(a, b string) {
		how := "case"
		if names.Normal(a) == names.Normal(b) {
			how = "Unicode normalisation"
		}
		warn("%s and %s differ only in %s, so on macOS or Windows they must be extracted one at a time", text.Quote(a), text.Quote(b), how)
	}
	plain := make([]string, 0, len(items))
	for _, it := range items {
		if it.Status.Omitted() {
			continue
		}
		_, base := names.Parent(it.Name)
		if fault := names.WindowsFault(base); fault != "" {
			warn("%s cannot be extracted on Windows: the name %s", text.Quote(it.Name), fault)
		}
		if key := fold(it.Name); key == it.Name {
			plain = append(plain, key)
		} else if twin, taken := folded[key]; taken {
			twins(twin, it.Name)
		} else {
			folded[key] = it.Name
		}
	}
	for _, name := range plain {
		if twin, taken := folded[name]; taken {
			twins(twin, name)
		}
	}
	if count > shown {
		warnings = append(warnings, text.Count(count-shown, "more name")+" will not extract on every system")
	}
	return warnings
}
