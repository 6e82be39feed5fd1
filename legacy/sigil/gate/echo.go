package gate

import (
	"bytes"
	"crypto/rand"
	"errors"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"example.com/capsule/legacy/sigil/gate/internal/rpc"
	"example.com/capsule/legacy/sigil/gate/internal/scan"
)

// MCP has values that one side makes up and the other must send back exactly:
// cursors, the state of a request, ids and progress tokens. A plain marker in
// their place would break paging, retries and progress. So such a value from
// the server is treated in one of three ways:
//
//   - If the client chose it, it passes, since it tells the client nothing new.
//   - If all of it is one JSON Web Token, it passes. Servers sign their state so.
//   - If it holds any other find, that is vaulted, and the client gets a stand-in.
//     When the stand-in comes back, the server gets its own value again.

const (
	subscriptionID = "_meta io.modelcontextprotocol/subscriptionId"
	relatedTaskID  = "_meta io.modelcontextprotocol/related-task taskId"
)

// echoedByServer has the places of such values in each member of a message from the server.
var echoedByServer = map[string][]rpc.Place{
	"id": {""},
	"result": {
		"nextCursor", "requestState", "inputRequests {}", "taskId", "task taskId", "tasks [] taskId",
		subscriptionID, relatedTaskID,
	},
	"params": {
		"progressToken", "_meta progressToken", "requestId", "taskId", "elicitationId",
		subscriptionID, relatedTaskID,
	},
}

// echoedByClient has the places where they come back, in a request or a
// notification. A tool's arguments are not among them, so an agent cannot have
// a stand-in turned into a secret there.
var echoedByClient = []rpc.Place{
	"params cursor", "params requestState", "params inputResponses {}", "params taskId",
	"params progressToken", "params requestId", "params " + relatedTaskID,
}

// redact returns a member of a message about c, with markers in place of its
// finds, and with the values that must be echoed still usable.
func (s *session) redact(c *call, member rpc.Member) ([]byte, []scan.Find, error) {
	places := echoedByServer[member.Name]
	echoed := rpc.Find(member.Value, places...)
	// What passes is hidden from the scanner.
	passes := make([]bool, len(echoed))
	hidden := rpc.Replace(member.Value, echoed, func(i int) []byte {
		passes[i] = s.passesUnscanned(c, echoed[i].Value)
		if passes[i] {
			return placeholder(i)
		}
		return echoed[i].Value
	})
	redacted, finds, err := s.Policy.scanner.Redact(hidden)
	if err != nil || finds == nil {
		return member.Value, nil, err
	}
	masked := rpc.Find(redacted, places...)
	if len(masked) != len(echoed) {
		return nil, nil, errors.New("a pattern of the policy matches the name of a member that MCP needs")
	}
	return rpc.Replace(redacted, masked, func(i int) []byte {
		if passes[i] || bytes.Equal(masked[i].Value, echoed[i].Value) {
			return echoed[i].Value
		}
		return s.standIns.issue(echoed[i].Value)
	}), finds, nil
}

// placeholder returns a JSON string that differs for each i, since it may be a
// member's name. It is all white space, which patterns do not look for.
func placeholder(i int) []byte {
	bits := strconv.FormatInt(int64(i), 2)
	return []byte(`"` + strings.NewReplacer("0", " ", "1", `\t`).Replace(bits) + `"`)
}

func (s *session) passesUnscanned(c *call, value jsontext.Value) bool {
	key := rpc.ParseID(value).Key
	if key != "" && (key == c.id.Key || s.calls[key] != nil || s.byToken[key] != nil) {
		return true
	}
	plain, _ := jsontext.AppendUnquote(nil, value) // nothing, for a number
	return scan.IsWebToken(plain)
}

// standIns remembers what the server wrote for each stand-in of a session. The
// zero value is ready.
type standIns struct {
	originals map[string]string // by the stand-in's text
	issued    map[string]string // the reverse, so that a value always gets the same stand-in
	order     []string          // oldest first
	size      int
}

// maxStandInBytes is roughly the memory that is spent on stand-ins. Beyond it,
// the oldest are forgotten.
const maxStandInBytes = 16 << 20

// issue returns the JSON string that stands in for a value.
func (t *standIns) issue(original jsontext.Value) []byte {
	standIn, known := t.issued[string(original)]
	if !known {
		standIn = scan.Marker("Protocol Value") + " #" + rand.Text()
		t.remember(standIn, string(original))
	}
	return []byte(`"` + standIn + `"`)
}

func (t *standIns) remember(standIn, original string) {
	if t.originals == nil {
		t.originals, t.issued = map[string]string{}, map[string]string{}
	}
	for t.size > maxStandInBytes {
		oldest := t.order[0]
		t.order = t.order[1:]
		t.size -= len(oldest) + len(t.originals[oldest])
		delete(t.issued, t.originals[oldest])
		delete(t.originals, oldest)
	}
	t.originals[standIn], t.issued[original] = original, standIn
	t.order = append(t.order, standIn)
	t.size += len(standIn) + len(original)
}

// restore returns a message with the originals of any stand-ins at the given places.
func (t *standIns) restore(message []byte, places []rpc.Place) []byte {
	if len(t.originals) == 0 {
		return message
	}
	echoed := rpc.Find(message, places...)
	return rpc.Replace(message, echoed, func(i int) []byte {
		plain, _ := jsontext.AppendUnquote(nil, echoed[i].Value) // nothing, for a number
		if original, ok := t.originals[string(plain)]; ok {
			return []byte(original)
		}
		return echoed[i].Value
	})
}
