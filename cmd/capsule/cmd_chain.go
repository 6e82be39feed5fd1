package main

import (
	"errors"
	"fmt"
	"strconv"

	"example.com/capsule/chain"
	"example.com/capsule/internal/text"
)

func chainCommand() command {
	return command{
		name: "chain", arguments: "FILE", least: 1, most: 1, summary: "list a capsule's events",
		detail: "Verifies a capsule, and lists its events: position, time, actor, kind, action\n" +
			"and target, with the payload below.",
		options: []option{
			{name: "limit", value: "N", usage: "list only the first N events"},
			{name: "json", usage: "print each event as it is stored, on one line"},
			identityOption, passphraseOption, quietOption,
		},
		run: (*session).chain,
	}
}

func (s *session) chain(args []string) error {
	limit := uint64(1<<63 - 1)
	if arg := s.flags.String("limit"); arg != "" {
		var err error
		if limit, err = strconv.ParseUint(arg, 10, 63); err != nil {
			return fmt.Errorf("--limit is a number of events, not %q", arg)
		}
	}
	r, err := s.open(args[0])
	if err != nil {
		return err
	}
	asJSON, enough := s.flags.Bool(jsonOption.name), errors.New("limit reached")
	err = r.Events(s.flags.Context, func(record chain.Record) error {
		if uint64(record.Seq) > limit {
			return enough
		}
		if asJSON {
			_, err := fmt.Fprintf(s.out, "%s\n", text.SafeJSON(record.JSON))
			return err
		}
		e, err := record.Event()
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(s.out, "%-4d %s\n", record.Seq, text.Safe(fmt.Sprintf("%s  %s  %s  %s  %s", e.Timestamp, e.Actor, e.Kind, e.Action, e.Target)))
		if len(e.Payload) > len("{}") {
			s.printf("     %s\n", text.SafeJSON(e.Payload))
		}
		return err
	})
	if errors.Is(err, enough) {
		s.note("listed the first %d of %s", limit, text.Count(r.Report.Events, "event"))
		return nil
	}
	return err
}
