package legacycmd

import (
	"bytes"
	"fmt"
	"io"

	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/legacy"
)

// readDocument reads the whole of a file, or of standard input for "-".
func readDocument(inputs *files.Inputs, path string) ([]byte, error) {
	stream, err := inputs.OpenStream(path)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	return readStream(stream)
}

// readStream stops one byte past the limit for a document, which the library then names.
func readStream(stream *files.Stream) ([]byte, error) {
	var data bytes.Buffer
	data.Grow(int(min(stream.StatedSize, legacy.MaxSize)) + 2*bytes.MinRead)
	if _, err := data.ReadFrom(io.LimitReader(stream, legacy.MaxSize+1)); err != nil {
		return nil, fmt.Errorf("%q: %w", stream.Name, ui.Cause(err))
	}
	return data.Bytes(), nil
}

// Hint tells how to verify a file that was taken for a capsule but is a legacy envelope. It returns
// "" for any other, and reads only the start.
func Hint(c *files.Capsule) string {
	const enough = 1 << 20
	path := c.Name
	head, _ := c.Head(enough) // a hint can do without what cannot be read
	if files.IsZIP(head) {
		return ""
	}
	format, _ := legacy.Detect(head)
	if format == "" && len(head) == enough && head[0] == '{' {
		return "if this is an SIE, SIGIL, PER or Kristal envelope, run: " + ui.Invocation("legacy", "verify", path)
	}
	return formatHint(path, head, format)
}

// formatHint points to the command for a document of this format, which may be unknown.
func formatHint(path string, data []byte, format legacy.Format) string {
	if files.IsZIP(data) {
		return "for the envelopes in a capsule, run: " + ui.Invocation("legacy", "verify", path)
	} else if format == "" {
		return ""
	}
	return fmt.Sprintf("this looks like %s; run: %s", formatNames[format], ui.Invocation("legacy", string(format), "verify", path))
}

var formatNames = map[legacy.Format]string{legacy.SIE: "SIE", legacy.SIGIL: "SIGIL", legacy.PER: "PER", legacy.Kristal: "Kristal"}
