package main

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/set"
	"example.com/capsule/cmd/capsule/internal/ui"
)

var shardSyntax = regexp.MustCompile(`^([0-9]{1,9})/([0-9]{1,9})$`)

// parseShard reads the value of --shard. An empty one gives the zero Shard.
func parseShard(value string) (shard capsule.Shard, err error) {
	if value == "" {
		return shard, nil
	}
	numbers := shardSyntax.FindStringSubmatch(value)
	if numbers == nil {
		return shard, fmt.Errorf("--shard %s is not I/N, as in 3/64", ui.QuoteArgument(value))
	}
	shard.Number, _ = strconv.Atoi(numbers[1]) // nine digits always fit
	shard.Of, _ = strconv.Atoi(numbers[2])
	if err := shard.Check(); err != nil {
		return shard, fmt.Errorf("--shard: %w", err)
	}
	return shard, nil
}

var sizeSyntax = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?) ?(?:([KMGT])(IB|B)?|B)?$`)

// parseVolumeSize reads a size as split(1) does: 4G and 4GiB count in powers of 1024, and 4GB in
// powers of 1000, as discs and drives are sold. An empty value gives zero.
func parseVolumeSize(value string) (int64, error) {
	if value == "" {
		return 0, nil
	}
	parts := sizeSyntax.FindStringSubmatch(strings.ToUpper(value))
	if parts == nil {
		return 0, fmt.Errorf("--volume-size %s is not a size such as 4G, 650M or 4.7GB", ui.QuoteArgument(value))
	}
	size, _ := strconv.ParseFloat(parts[1], 64) // at worst it is infinite, which is refused below
	if parts[2] != "" {
		base := 1024.0
		if parts[3] == "B" {
			base = 1000
		}
		size *= math.Pow(base, float64(1+strings.Index("KMGT", parts[2])))
	}
	if size < set.MinVolumeSize || size > 1<<60 {
		return 0, fmt.Errorf("--volume-size %s is out of range: a volume has at least %dM", ui.QuoteArgument(value), set.MinVolumeSize>>20)
	}
	return int64(size), nil
}
