package s3store

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"example.com/capsule/internal/text"
)

const (
	scheme       = "s3://"
	maxKeyLength = 1024 // in bytes; S3's own limit
)

// A Location names an object, or a prefix that stands for a folder.
type Location struct {
	Bucket string
	Key    string
}

// IsURL reports whether a command's argument is meant for S3, even if it is malformed.
func IsURL(arg string) bool {
	return len(arg) >= len(scheme) && strings.EqualFold(arg[:len(scheme)], scheme)
}

// ErrCredentialsInURL is the error for an argument of which HoldsCredentials is true.
var ErrCredentialsInURL = errors.New("an s3:// address cannot hold credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")

// HoldsCredentials reports whether an argument has the form s3://ID:SECRET@bucket/key,
// which some other tools accept. It must not be shown in a message.
func HoldsCredentials(arg string) bool {
	if !IsURL(arg) {
		return false
	}
	// A secret key can contain "/", so the "@" may lie beyond the first one.
	bucket, rest, _ := strings.Cut(arg[len(scheme):], "/")
	return strings.Contains(bucket, "@") || strings.Contains(bucket, ":") && strings.Contains(rest, "@")
}

// Parse reads s3://BUCKET/KEY. As in the AWS CLI, the key is taken literally:
// "%", "?" and "#" are ordinary characters. The key may be empty.
func Parse(url string) (Location, error) {
	if !IsURL(url) {
		return Location{}, fmt.Errorf("%s does not start with %s", text.Quote(url), scheme)
	}
	bucket, key, _ := strings.Cut(url[len(scheme):], "/")
	switch {
	case HoldsCredentials(url):
		return Location{}, ErrCredentialsInURL
	case !validBucket(bucket):
		return Location{}, fmt.Errorf("%s names no bucket; write s3://BUCKET/KEY, and name a store other than AWS in AWS_ENDPOINT_URL", text.Quote(url))
	case !utf8.ValidString(key):
		return Location{}, fmt.Errorf("%s: a key in S3 must be UTF-8", text.Quote(url))
	case len(key) > maxKeyLength:
		return Location{}, fmt.Errorf("%s: a key in S3 has at most %s", text.Quote(url), text.Count(maxKeyLength, "byte"))
	}
	return Location{Bucket: bucket, Key: key}, nil
}

// validBucket also accepts capitals and underscores, which old buckets and other stores have.
func validBucket(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"
	return strings.Trim(name, ".") != "" && strings.Trim(name, allowed) == ""
}

func (l Location) String() string { return scheme + l.Bucket + "/" + l.Key }

// IsFolder reports whether l can only be a prefix: it is a whole bucket, or ends in "/".
func (l Location) IsFolder() bool { return l.Key == "" || strings.HasSuffix(l.Key, "/") }

// AsFolder returns l as a prefix.
func (l Location) AsFolder() Location {
	if !l.IsFolder() {
		l.Key += "/"
	}
	return l
}

// Join returns the location of name within the folder l.
func (l Location) Join(name string) Location {
	l = l.AsFolder()
	l.Key += name
	return l
}
