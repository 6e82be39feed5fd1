package capsule

// ParseSetIndex reads the list of members that the index of a set holds as
// x-evidence/set.json. It checks the form alone, and not that anyone signed it.
func ParseSetIndex(data []byte) (*SetIndex, error) { return parseSetIndex(data) }
