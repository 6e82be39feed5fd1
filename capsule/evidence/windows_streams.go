package evidence

import (
	"fmt"
	"io"

	"example.com/capsule/internal/text"
	"example.com/capsule/internal/winfs"
)

// windowsAttributes turns the attributes and the alternate data streams of an
// item on Windows into extended attributes. It returns those that it could
// read, and an error about the first that it could not.
func windowsAttributes(flags winfs.Attributes, streams []winfs.Stream, open func(stream string) (io.ReadCloser, error)) (attributes []Attribute, err error) {
	room := maxAttributeBytes
	keep := func(name, value string) {
		attributes = append(attributes, Attribute{name, value})
		room -= len(name) + len(value)
	}
	if value, remarkable := flags.Encode(); remarkable {
		keep(winfs.AttributesName, value)
	}
	for _, stream := range streams {
		name := winfs.StreamPrefix + stream.Name
		if len(attributes) == maxAttributes {
			return attributes, fmt.Errorf("there are more than %d streams", maxAttributes)
		}
		content, readErr := readStream(stream, int64(room-len(name)), open)
		if readErr == nil {
			keep(name, string(content))
		} else if err == nil {
			err = fmt.Errorf("the stream %s: %w", text.Quote(stream.Name), withoutPath(readErr))
		}
	}
	return attributes, err
}

func readStream(stream winfs.Stream, room int64, open func(string) (io.ReadCloser, error)) ([]byte, error) {
	tooLarge := fmt.Errorf("it is over the limit of %d MiB for one item's streams; name it as FILE:STREAM to seal it", maxAttributeBytes>>20)
	if stream.Size > room {
		return nil, tooLarge
	}
	r, err := open(stream.Name)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	content, err := io.ReadAll(io.LimitReader(r, room+1))
	if int64(len(content)) > room { // it has grown since it was listed
		return nil, tooLarge
	}
	return content, err
}
