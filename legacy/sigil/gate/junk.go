package gate

import (
	"fmt"
	"slices"
	"time"
)

// dropJunk drops a line that is no message, without showing it. It may be a
// stray log line, so the calls in flight get a little longer before they fail.
func (s *session) dropJunk(why error) {
	s.junk = why
	s.notice("a line from the server was dropped: %v", why)
	s.startDoubt(false)
}

// A doubt is the time for which calls may stay unanswered after junk, which may
// have been the reply to one of them.
type doubt struct {
	upTo   int // the number of the last call that it covers
	ends   <-chan time.Time
	banner bool // the junk came before these calls, and before any sound message
}

func (s *session) startDoubt(banner bool) {
	last := len(s.doubts) - 1
	switch {
	case s.awaited == 0:
	case last >= 0 && s.doubts[last].upTo == s.sent:
		s.doubts[last].banner = s.doubts[last].banner && banner
	default:
		s.doubts = append(s.doubts, doubt{s.sent, time.After(s.patience), banner})
	}
}

// forgiveBanner is for a server's first sound message, which shows that what it
// printed on starting was only a greeting.
func (s *session) forgiveBanner() {
	s.doubts = slices.DeleteFunc(s.doubts, func(d doubt) bool { return d.banner })
}

func (s *session) doubtEnds() <-chan time.Time {
	if len(s.doubts) == 0 {
		return nil
	}
	return s.doubts[0].ends
}

// endDoubt fails the calls of the oldest doubt, unless there is a reason for the
// delay: the call reports progress, or the server waits for the client's answer
// to a question, which a person may be thinking about.
func (s *session) endDoubt() {
	upTo := s.doubts[0].upTo
	s.doubts = s.doubts[1:]
	for _, c := range s.awaitedCalls() {
		if c.number <= upTo && !c.reportsProgress && len(s.questions) == 0 {
			s.abandon(c, fmt.Sprintf("the server printed junk and no reply (%v)", s.junk))
		}
	}
}
