package main

import (
	"fmt"
	"strings"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

func inspectCommand() command {
	return command{
		name: "inspect", arguments: "FILE", least: 1, most: 1, summary: "verify a capsule and sum up what it says of itself",
		detail: "Verifies a capsule as verify does, and adds its label, recipients, participants\n" +
			"and sources. Of an encrypted capsule, the last two show only at L3.",
		options: []option{levelOption, identityOption, passphraseOption, awaitingOption, jsonOption, quietOption},
		run:     (*session).inspect,
	}
}

type inspectJSON struct {
	verdictJSON
	Label        string                 `json:"label"`
	Participants []manifest.Participant `json:"participants"`
	Predecessors []manifest.ID          `json:"predecessors"`
	Events       *int64                 `json:"events"`
	Payload      *tallyJSON             `json:"payload"`
	Host         *string                `json:"host"`
	Sources      []sourceJSON           `json:"sources"`
}

type sourceJSON struct {
	Name string `json:"name"`
	Path string `json:"path"`
}

func (s *session) inspect(args []string) error {
	opts, err := s.readOptions()
	if err != nil {
		return err
	}
	o := s.verifyFile(s.flags.Context, args[0], opts, nil)
	if o.trouble != nil {
		return o.trouble
	}
	if s.flags.Bool(jsonOption.name) {
		if err := s.printJSON(newInspectJSON(o)); err != nil {
			return err
		}
		return o.exitCode().orNil()
	}
	if s.printReport(o); o.exitCode() != exitOK {
		return o.exitCode()
	}
	r := o.report
	if r.Label != "" {
		s.section("Label", text.Quote(r.Label))
	}
	s.section("Recipients", recipientLines(r)...)
	s.section("Participants", firstFew(r.Participants, func(p manifest.Participant) string {
		return strings.TrimSpace(strings.Join([]string{p.Actor, p.Role, p.Label}, "  "))
	})...)
	if r.Host != "" {
		s.section("Host", r.Host)
	}
	s.section("Sources", firstFew(r.Sources, func(source evidence.SourcePath) string {
		return fmt.Sprintf("%s from %s", text.Name(source.Name), text.Name(source.Path))
	})...)
	return nil
}

// newInspectJSON gives details only of a capsule that is valid.
func newInspectJSON(o outcome) inspectJSON {
	j, r := inspectJSON{verdictJSON: o.json()}, o.report
	if o.exitCode() != exitOK {
		return j
	}
	j.Label, j.Participants, j.Host = r.Label, r.Participants, orNull(r.Host)
	if r.ContentRead {
		j.Events, j.Payload = &r.Events, new(tallyJSON(r.Payload))
	}
	for _, p := range r.Predecessors {
		j.Predecessors = append(j.Predecessors, p.ID)
	}
	for _, source := range r.Sources {
		j.Sources = append(j.Sources, sourceJSON{jsonName(source.Name), jsonName(source.Path)})
	}
	return j
}
