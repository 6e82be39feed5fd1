package report

import (
	"context"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

// for the page's template

//go:embed page.html
var pageSource string

// A Page is a report for people who do not use a terminal.
type Page struct {
	*capsule.Report
	File, Size, MadeAt, Tool      string
	SHA256                        manifest.Hash
	Tone, Headline, Meaning       string
	Format, Contents, ClaimedTime string

	Problems, Awaits, Unmet, Incomplete, Policy, Lineage, Checked, Unproven, Sources []string

	Signers  []signerEntry
	Timeline *timeline
	Files    *fileList
}

// PageFacts are what a page shows beyond the outcome.
type PageFacts struct {
	Size    int64
	SHA256  manifest.Hash
	Version string   // of this program
	Sources []string // the files on which the decision rests
	// Reader gives the files and events. It is nil unless the content was read and is valid.
	Reader *capsule.Reader
}

// NewPage gathers all that the page for an outcome shows. The outcome must have a report.
func NewPage(ctx context.Context, o Outcome, facts PageFacts) (*Page, error) {
	p := summarize(o, facts)
	if facts.Reader == nil {
		return p, nil
	}
	var err error
	p.Files = newFileList(facts.Reader.Items())
	p.Timeline, err = newTimeline(ctx, facts.Reader)
	return p, err
}

// Write writes the page as HTML.
func (p *Page) Write(w io.Writer) error {
	functions := template.FuncMap{"safe": text.Safe, "ssh": keyfile.SSH, "count": text.Count[int64]}
	layout, err := template.New("page").Funcs(functions).Parse(pageSource)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}

func summarize(o Outcome, facts PageFacts) *Page {
	r := o.Report
	p := &Page{
		SHA256: facts.SHA256, Sources: facts.Sources,
		Report: r, File: text.Name(o.File), Size: fmt.Sprintf("%s (%s)", ui.Size(facts.Size), text.Count(facts.Size, "byte")),
		MadeAt: chain.Timestamp(time.Now()), Tool: "capsule " + facts.Version, Headline: o.Headline(), Problems: ProblemLines(r), Awaits: o.awaited(),
	}
	p.Tone, p.Meaning = meaning(o)
	if r.Verdict != capsule.Valid {
		p.Unproven = []string{"anything about this file: its signers, times, events and files are only claims, so they are not shown"}
		return p
	}
	p.Format, p.Contents, p.ClaimedTime = describeFormat(r), DescribeTally(r.Payload), showClaimedTime(r.SignedAt)
	p.Unmet, p.Policy, p.Lineage, p.Signers, p.Checked = o.unmet(), quorumLines(o), lineageLines(o), signerEntries(o), checkedLines(o)
	p.Unproven = append(uncheckedLines(o), "whether what was sealed is true, or is all that there was")
	for _, it := range r.Faulty[:min(len(r.Faulty), rowsInTable)] {
		p.Incomplete = append(p.Incomplete, DescribeFault(it))
	}
	return p
}

// meaning puts the verdict in plain words. Green is kept for a capsule whose signers were checked.
func meaning(o Outcome) (tone, words string) {
	switch r := o.Report; {
	case onlyAwaiting(r):
		return "bad", "A signature that this capsule requires is not there. It has not been given yet, or it was removed."
	case r.Verdict == capsule.Invalid:
		return "bad", "This file has changed since it was signed, is damaged, or is no capsule. Do not rely on anything in it."
	case r.Verdict != capsule.Valid:
		return "bad", "No fault was found, but the check could not be finished. That is not a pass."
	case o.ExitCode() != ui.ExitOK:
		return "bad", "The capsule has not changed since it was signed, but it does not meet what the person checking it asked for."
	case o.ChangedInCustody():
		return "caution", "The capsule has not changed since it was signed, but it does not hold the same files as the capsule that it took over."
	case o.policy == nil || !o.policy.NamesKeys():
		return "caution", "The capsule has not changed since it was signed. Nobody checked whose keys signed it, and anyone can sign one."
	case !o.policy.At.IsZero():
		return "caution", "The capsule has not changed since the required keys signed it, if those are judged as of " + chain.Timestamp(o.policy.At) + ". The person checking it chose that time."
	case o.countStamps(stampFailed) > 0:
		return "caution", "The capsule has not changed since the required keys signed it, but it has a time stamp that does not verify."
	case len(r.Faulty) > 0:
		return "caution", "The capsule has not changed since the required keys signed it. Some items could not be sealed whole."
	}
	return "good", "The capsule has not changed since the required keys signed it."
}
