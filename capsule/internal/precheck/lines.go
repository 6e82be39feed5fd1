package precheck

import (
	"bytes"
	"context"
	"io"

	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/problem"
)

// A lineChecker limits the length and the nesting of each line of JSON.
type lineChecker struct {
	limit   int64
	what    string
	allowCR bool // a carriage return at the end of a line does not count

	start, length int64 // of the current line
	nesting       ijson.LimitChecker
}

// A lineError is about the line that starts at offset.
type lineError struct {
	error
	offset int64
}

func (e *lineError) Unwrap() error { return e.error }

func (c *lineChecker) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		end := bytes.IndexByte(rest, '\n')
		whole := c.length == 0 && end >= 0
		if whole && end < ijson.MaxDepth/4 { // lines too short to break a limit are skipped many at a time
			end = bytes.LastIndexByte(rest[:min(len(rest), ijson.MaxDepth)], '\n')
		}
		part := rest
		if end >= 0 {
			part = rest[:end]
		}
		if err := c.add(part, whole); err != nil {
			return 0, &lineError{err, c.start}
		}
		rest = rest[len(part):]
		if end >= 0 {
			rest = rest[1:]
			c.start += c.length + 1
			c.length, c.nesting = 0, ijson.LimitChecker{}
		}
	}
	return len(p), nil
}

func (c *lineChecker) add(part []byte, whole bool) (err error) {
	c.length += int64(len(part))
	if over := c.length - c.limit; over > 1 || over == 1 && len(part) > 0 && (!c.allowCR || part[len(part)-1] != '\r') {
		return problem.New(problem.LimitExceeded, "%s is larger than the limit of %d bytes", c.what, c.limit)
	}
	if whole {
		return ijson.CheckDepth(part)
	}
	_, err = c.nesting.Write(part)
	return err
}

// countEvents returns the position of the event that follows the lines of log.
func countEvents(ctx context.Context, log io.Reader) (int64, error) {
	events, length, last := int64(1), 0, byte(0)
	_, err := pipeline.Copy(ctx, pipeline.WriterFunc(func(p []byte) error {
		for _, c := range p {
			if c != '\n' {
				length, last = length+1, c
				continue
			}
			if length > 1 || length == 1 && last != '\r' {
				events++
			}
			length = 0
		}
		return nil
	}), log)
	return events, err
}
