package report

import (
	"context"
	_ "embed" // for the page's template and style
	"fmt"
	"html/template"
	"io"
	"strings"
	"time"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/crypt/keyfile"
	"example.com/capsule/internal/text"
	"example.com/capsule/manifest"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

// A Page is a report for a reader who has never heard of capsules, such as a lawyer or a judge. It
// has words of its own, and shares with the terminal only those that the format requires.
type Page struct {
	*capsule.Report
	File, Size, MadeAt, Tool string
	SHA256                   manifest.Hash
	Style                    template.CSS

	Finding  finding
	Headline string // the verdict's line, as the terminal has it
	Depth    string // what the level of the check means
	Valid    bool

	Contents, ClaimedTime string

	Faults, Problems, Awaits, Unmet, Incomplete, Policy, Checked, Unproven, Sources []string

	Signers  []pageSigner
	Holders  []*pageHolder // earliest first; the last is this capsule
	Members  *pageSet      // nil unless it is a valid set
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
	Reader *files.Reader
}

// NewPage gathers all that the page for an outcome shows. The outcome must have a report.
func NewPage(ctx context.Context, o Outcome, facts PageFacts) (*Page, error) {
	r := o.Report
	p := &Page{
		Report: r, File: text.Name(o.File), SHA256: facts.SHA256, Sources: facts.Sources, Style: template.CSS(pageStyle), //nolint:gosec // our own file
		Size: describeSize(facts.Size), MadeAt: showTime(time.Now()), Tool: "capsule " + facts.Version,
		Headline: o.Headline(), Depth: explainLevel(r), Valid: r.Verdict == capsule.Valid,
		Faults: explainProblems(r), Problems: ProblemLines(r), Awaits: o.awaited(),
	}
	if !p.Valid {
		p.Finding = findingOf(o, nil)
		p.Unproven = []string{"Anything about its contents. What it says about its signers, times, events and contents cannot be relied on, so none of that is shown."}
		return p, nil
	}
	holders, err := o.Custody(ctx, facts.Reader)
	if err != nil {
		return nil, err
	}
	p.Finding, p.Checked, p.Unproven = findingOf(o, holders), explainChecked(o, holders), explainUnproven(o, holders)
	p.Contents, p.ClaimedTime = DescribeTally(r.Payload), showWrittenTime(r.SignedAt)
	p.Unmet, p.Policy, p.Signers = o.unmet(), explainQuorums(o), pageSigners(o)
	p.Members = newPageSet(o)
	for _, it := range r.Faulty[:min(len(r.Faulty), rowsInTable)] {
		p.Incomplete = append(p.Incomplete, DescribeFault(it))
	}
	for _, h := range holders {
		p.Holders = append(p.Holders, newPageHolder(h, facts.Reader != nil))
	}
	if facts.Reader == nil {
		return p, nil
	}
	p.Files = newFileList(facts.Reader.Items())
	p.Timeline, err = newTimeline(ctx, p.Holders)
	return p, err
}

// HandedOver reports whether the capsule has had earlier holders.
func (p *Page) HandedOver() bool { return len(p.Holders) > 1 }

// Write writes the page as HTML.
func (p *Page) Write(w io.Writer) error {
	functions := template.FuncMap{"safe": text.Safe, "ssh": keyfile.SSH, "count": text.Count[int64], "shorten": shorten}
	layout, err := template.New("page").Funcs(functions).Parse(pageSource)
	if err != nil {
		return err
	}
	return layout.Execute(w, p)
}

func describeSize(bytes int64) string {
	if bytes < 1<<10 {
		return text.Count(bytes, "byte")
	}
	return fmt.Sprintf("%s (%s)", ui.Size(bytes), text.Count(bytes, "byte"))
}

func showTime(t time.Time) string { return t.UTC().Format("2 January 2006, 15:04:05 UTC") }

// showWrittenTime shows a time from a capsule, which may be any text.
func showWrittenTime(written string) string {
	t, err := time.Parse(time.RFC3339, written)
	if err != nil {
		return text.Quote(shorten(written, 40))
	}
	shown := showTime(t)
	if t.Nanosecond() > 0 {
		shown = strings.TrimSuffix(shown, " UTC") + t.Format(".999999999") + " UTC"
	}
	return shown
}
