package main

import (
	"crypto"
	"fmt"
	"strings"
)

var hashesByName = map[string]crypto.Hash{"md5": crypto.MD5, "sha1": crypto.SHA1, "sha256": crypto.SHA256}

// parseHashes reads the values of --hash, each of which may be a list such as "md5,SHA-1".
func parseHashes(values ...string) (hashes []crypto.Hash, err error) {
	for _, value := range values {
		for name := range strings.SplitSeq(value, ",") {
			h, known := hashesByName[strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "")]
			if !known {
				return nil, fmt.Errorf("--hash takes md5, sha1 or sha256, not %q", name)
			}
			hashes = append(hashes, h)
		}
	}
	return hashes, nil
}
