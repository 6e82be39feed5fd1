// Package profile checks what a manifest or an envelope must be checked for before
// anything else in it is read: first the format's version, then its profile.
package profile

import (
	"cmp"
	"regexp"
	"strings"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/text"
)

// The versions of the format, and the one profile that it defines.
const (
	Oldest = "0.6"
	Newest = "0.7"

	defaultID, defaultVersion = "v0.6-suite", "1.0"
)

// A Declaration names a profile, as it is stored.
type Declaration struct {
	ID      string `json:"id"`
	Version string `json:"version"`
}

// setIndex is the profile of the index of a set. A reader that does not know
// sets then calls the index unsupported, and not valid while volumes are missing.
var setIndex = Declaration{ID: "x-evidence-set", Version: "1.0"}

// Declare returns what a new document declares, which is nil for the default profile.
func Declare(isSetIndex bool) *Declaration {
	if isSetIndex {
		return new(setIndex)
	}
	return nil
}

// IsSetIndex reports whether holder, which has passed Check, declares the profile of a set's index.
func IsSetIndex(holder ijson.Value) bool {
	return holder.Get("profile").Get("id").Text() == setIndex.ID
}

// Unsupported is the code and the reason for a profile that is not known. Its
// message names the version and the profile, and nothing else.
const Unsupported = problem.UnsupportedProfile

var (
	versionSyntax = regexp.MustCompile(`^(0|[1-9][0-9]*)\.(0|[1-9][0-9]*)$`)
	idSyntax      = regexp.MustCompile(`^[a-z]([a-z0-9.-]*[a-z0-9])?$`)
)

// Check returns a *problem.Error unless this verifier knows the version and the
// profile that holder declares. Only a manifest's profile may have params.
func Check(holder ijson.Value, paramsAllowed bool) (version string, err error) {
	members := holder.Pick("version", "profile")
	version = members["version"].Text()
	switch {
	case version == Oldest || version == Newest:
		return version, checkProfile(members["profile"], version, paramsAllowed)
	case !versionSyntax.MatchString(version):
		return "", problem.New(problem.InvalidVersion, `the format version %s is not a version like "0.6"`, text.Quote(version))
	case newer(version):
		return "", problem.New(problem.UnsupportedVersion, "format version %s is newer than this verifier supports (%s); use a later release", text.Quote(version), Newest).AsUnsupported("unsupported_version_newer")
	}
	return "", problem.New(problem.UnsupportedVersion, "format version %s is older than any version this verifier supports (%s)", text.Quote(version), Oldest).AsUnsupported("unsupported_version_older")
}

// newer compares by number, however many digits there are.
func newer(version string) bool {
	major, minor, _ := strings.Cut(version, ".")
	newestMajor, newestMinor, _ := strings.Cut(Newest, ".")
	numeric := func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) }
	return cmp.Or(numeric(major, newestMajor), numeric(minor, newestMinor)) > 0
}

func checkProfile(profile ijson.Value, formatVersion string, paramsAllowed bool) error {
	if profile == nil {
		return nil
	}
	id, version, params := profile.Get("id").Text(), profile.Get("version").Text(), profile.Get("params")
	if !profile.HasOnly("id", "version", "params") || params != nil && (!paramsAllowed || !params.IsObject()) ||
		len(id) > 64 || !idSyntax.MatchString(id) || !versionSyntax.MatchString(version) {
		return problem.New(problem.InvalidProfile, "the profile is not an object with a well-formed id and version")
	}
	if declared := (Declaration{id, version}); declared != setIndex && declared != (Declaration{defaultID, defaultVersion}) {
		return problem.New(Unsupported, "profile %s, version %s, of format %s is not known to this verifier", id, text.Quote(version), formatVersion).AsUnsupported(Unsupported)
	}
	return nil
}
