package legacycmd

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"example.com/capsule/cmd/capsule/internal/cli"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/edsig"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/sie"
)

type sieSignOptions struct {
	signOptions
	issuer, name, contentType            string
	scopes                               []string
	maxOutputTokens                      string
	noExternalURLs, denyPromptDisclosure bool
}

func sieCommands(e *env) []cli.Command {
	var opts sieSignOptions
	return []cli.Command{{
		Name: "sign", Arguments: "FILE", MinArgs: 1, MaxArgs: 1,
		Summary: "put a text file into a signed envelope",
		Detail:  "Signs the text of FILE as an instruction, and writes FILE.sie.json.",
		Flags: opts.flags(e, "FILE.sie.json; - is standard output",
			cli.Flag{Name: "issuer", Value: "NAME", String: &opts.issuer, Usage: "who issues it, as keyrings will name you (needed)"},
			cli.Flag{Name: "scope", Value: "NAME", List: &opts.scopes, Usage: "a permission that it declares (default: read_files)"},
			cli.Flag{Name: "no-external-urls", Bool: &opts.noExternalURLs, Usage: "the agent must fetch no URL for it"},
			cli.Flag{Name: "deny-prompt-disclosure", Bool: &opts.denyPromptDisclosure, Usage: "the agent must not reveal its prompts"},
			cli.Flag{Name: "max-output-tokens", Value: "N", String: &opts.maxOutputTokens, Usage: "the agent's longest answer (default: 2000)"},
			cli.Flag{Name: "name", Value: "NAME", String: &opts.name, Usage: "the instruction's name (default: that of FILE)"},
			cli.Flag{Name: "content-type", Value: "TYPE", String: &opts.contentType, Usage: "its media type (default: text/markdown)"},
		),
		Run: func(ctx context.Context, args []string) error { return runSignSIE(ctx, e, opts, args[0]) },
	}, sieFormat().verifyCommand(e, "check an envelope, and the text file beside it",
		"Checks each envelope against the issuer's key. Given a text file, it checks\nFILE.sie.json, and that the file holds the signed text.")}
}

func runSignSIE(ctx context.Context, e *env, opts sieSignOptions, path string) (err error) {
	output := path + sie.Suffix
	in := sie.Instruction{Name: cmp.Or(opts.name, filepath.Base(path)), ContentType: opts.contentType}
	if path == files.Stdio {
		output = files.Stdio
		in.Name, err = needFlag("name", opts.name, "SKILL.md")
	}
	if err == nil {
		in.Issuer, err = needFlag("issuer", opts.issuer, "lab.example")
	}
	if err != nil {
		return err
	}
	for _, list := range opts.scopes {
		for scope := range strings.SplitSeq(list, ",") {
			if text.Trim(scope) == "" {
				return fmt.Errorf("--scope %s has an empty name", ui.QuoteArgument(list))
			}
			in.Scope = append(in.Scope, text.Trim(scope))
		}
	}
	if in.Scope == nil {
		in.Scope = []string{"read_files"}
	}
	tokens := cmp.Or(opts.maxOutputTokens, "2000")
	limit, err := strconv.ParseUint(text.Trim(tokens), 10, 53)
	if err != nil {
		return fmt.Errorf("--max-output-tokens %s is not a whole number from 0 to 2^53-1", ui.QuoteArgument(tokens))
	}
	in.Constraints = sie.Constraints{
		NoExternalURLs: opts.noExternalURLs, DenyPromptDisclosure: opts.denyPromptDisclosure, MaxOutputTokens: new(int64(limit)),
	}
	return opts.signDocument(ctx, e, path, output, func(key crypto.Signer, data []byte) (_ []byte, err error) {
		if in.Content, err = sie.Text(data); err != nil {
			return nil, err
		}
		return sie.Sign(key, in)
	})
}

type sieVerifyOptions struct {
	keyring, publicKey, checkFile string
	trustEmbeddedKey              bool
}

func sieFormat() envelopeFormat {
	return envelopeFormat{
		format: legacy.SIE, demands: []string{"check-file"}, load: loadSIE,
		flags: func(opts *verifyOptions) []cli.Flag {
			return []cli.Flag{
				{Name: "keyring", Alias: "trusted-issuers", Value: "FILE", String: &opts.sie.keyring, Usage: "SIE: trust the issuers and keys in FILE"},
				{Name: "pubkey", Value: "KEY", String: &opts.sie.publicKey, Usage: "SIE: trust KEY alone, whatever the issuer"},
				{Name: "trust-embedded-key", Bool: &opts.sie.trustEmbeddedKey, Usage: "SIE: for an unknown issuer, accept the envelope's own key, which proves nothing"},
				{Name: "check-file", Value: "FILE", String: &opts.sie.checkFile, Usage: "SIE: require that FILE holds the signed text"},
			}
		},
	}
}

type sieVerifier struct {
	opts     sie.Options
	textPath string // empty if no file is to be compared
	text     []byte
}

func loadSIE(_ context.Context, e *env, opts *verifyOptions) (_ verifier, err error) {
	v := &sieVerifier{opts: sie.Options{TrustEmbeddedKey: opts.sie.trustEmbeddedKey}, textPath: opts.sie.checkFile}
	if arg := opts.sie.publicKey; arg != "" {
		if opts.sie.keyring != "" {
			e.console.Note("--pubkey takes the place of --keyring")
		}
		if v.opts.Key, err = readSIEKey(e, arg); err != nil {
			return nil, err
		}
	}
	if v.opts.Keyring, err = files.Parse(e.inputs, "keyring", opts.sie.keyring, sie.ParseKeyring); err != nil {
		return nil, err
	}
	if v.textPath != "" {
		if v.text, err = readDocument(e.inputs, v.textPath); err != nil {
			return nil, fmt.Errorf("--check-file: %w", err)
		}
	}
	return v, nil
}

// readSIEKey reads a signer's key in any usual form, or as SIE's own tools write it: in bare base64.
func readSIEKey(e *env, arg string) (ed25519.PublicKey, error) {
	spelt := []byte(arg)
	if info, err := os.Stat(arg); err == nil && info.Mode().IsRegular() && base64Key(spelt) == nil {
		if spelt, _, err = e.inputs.Read(arg); err != nil {
			return nil, fmt.Errorf("--pubkey: %w", err)
		}
	}
	if key := base64Key(spelt); key != nil {
		// A secret seed looks the same, and would make every envelope seem forged.
		if _, err := os.Stat(arg + ".pub"); err == nil || !edsig.Usable(key) {
			return nil, ui.WithHint(errors.New("--pubkey: found what seems to be a secret key; needed the public key that goes with it"), "that is in the file whose name ends in .pub")
		}
		return key, nil
	}
	key, err := e.keys.SignerKey("pubkey", arg, "give each issuer its key with --keyring")
	return key[:], err
}

// base64Key returns the key if that is all the text holds, or else nil.
func base64Key(saved []byte) ed25519.PublicKey {
	if lines, err := text.Lines(saved); err == nil && len(lines) == 1 {
		if key, err := base64.StdEncoding.Strict().DecodeString(lines[0].Text); err == nil && len(key) == ed25519.PublicKeySize {
			return key
		}
	}
	return nil
}

func (v *sieVerifier) withText(path string, content []byte) *sieVerifier {
	return &sieVerifier{opts: v.opts, textPath: path, text: content}
}

// looksBeside reports whether path may be a signed text, with its envelope beside it.
func (v *sieVerifier) looksBeside(path string) bool {
	return path != files.Stdio && !strings.HasSuffix(path, sie.Suffix) && v.textPath == ""
}

// verifyBeside takes path for the signed text, and checks the envelope beside it.
// It reports whether there was one.
func (v *sieVerifier) verifyBeside(ctx context.Context, run *verification, path string, content []byte, looksLike legacy.Format) bool {
	if !v.looksBeside(path) {
		return false
	}
	names := []string{path + sie.Suffix} // the reference signer's
	if looksLike != legacy.SIE {
		names = append(names, strings.TrimSuffix(path, filepath.Ext(path))+sie.Suffix) // the specification's
	}
	for _, envelope := range names {
		data, err := readDocument(run.inputs, envelope)
		if errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ENAMETOOLONG) {
			continue
		}
		if err != nil {
			run.report(newFinding(place{file: envelope}, nil, err))
		} else {
			v.withText(path, content).verify(ctx, run, place{file: envelope}, data)
		}
		return true
	}
	return false
}

func (v *sieVerifier) verify(_ context.Context, run *verification, at place, data []byte) {
	opts := v.opts
	if v.textPath != "" {
		opts.File = bytes.NewReader(v.text)
	}
	in, result, err := sie.Verify(data, opts)
	r := newFinding(at, result, err)
	if v.textPath == "" {
		r.unchecked = []string{"any file beside the envelope: --check-file compares one"}
	}
	if in != nil {
		c := in.Constraints
		r.signed = sieFacts{
			in.Issuer, in.IssuedAt, in.ID, in.Scope, sieConstraints{c.NoExternalURLs, c.DenyPromptDisclosure, c.MaxOutputTokens, c.Other},
			in.Name, in.ContentType, in.Content, ui.OrNull(v.textPath),
		}
	} else if result != nil && result.Outcome == legacy.Untrusted {
		r.hint = "name the issuer's key with --keyring FILE or --pubkey KEY"
	}
	run.report(r)
}

type sieFacts struct {
	Issuer      string         `json:"issuer"`
	IssuedAt    string         `json:"issued_at"`
	ID          string         `json:"id"`
	Scope       []string       `json:"scope"`
	Constraints sieConstraints `json:"constraints"`
	Name        string         `json:"name"`
	ContentType string         `json:"content_type"`
	Content     string         `json:"content"`
	CheckedFile *string        `json:"checked_file"`
}

type sieConstraints struct {
	NoExternalURLs       bool                       `json:"no_external_urls"`
	DenyPromptDisclosure bool                       `json:"deny_prompt_disclosure"`
	MaxOutputTokens      *int64                     `json:"max_output_tokens"`
	Other                map[string]json.RawMessage `json:"other"`
}

func (f sieFacts) print(c *ui.Console) {
	c.Section("Issuer", word(f.Issuer))
	c.Section("Issued at", word(f.IssuedAt))
	c.Section("Text", fmt.Sprintf("%s, %s", word(f.Name), ui.Size(int64(len(f.Content)))))
	if f.CheckedFile != nil {
		c.Section("Same text in", text.Name(*f.CheckedFile))
	}
	c.Section("Scope", words(f.Scope))
	var constraints []string
	if f.Constraints.NoExternalURLs {
		constraints = append(constraints, "no_external_urls")
	}
	if f.Constraints.DenyPromptDisclosure {
		constraints = append(constraints, "deny_prompt_disclosure")
	}
	if limit := f.Constraints.MaxOutputTokens; limit != nil {
		constraints = append(constraints, fmt.Sprintf("max_output_tokens=%d", *limit))
	}
	for _, name := range slices.Sorted(maps.Keys(f.Constraints.Other)) {
		constraints = append(constraints, name+"="+string(f.Constraints.Other[name]))
	}
	c.Section("Constraints", words(constraints))
}
