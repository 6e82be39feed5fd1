package crypt

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"example.com/capsule/internal/bech32"
	"example.com/capsule/internal/problem"
	"example.com/capsule/internal/testenv"
	"example.com/capsule/manifest"
)

func newPostQuantum() (*Identity, *age.HybridIdentity) {
	hybrid := testenv.Must(age.GenerateHybridIdentity())
	return testenv.Must(ParseAgeIdentity(hybrid.String(), nil)), hybrid
}

func wrapFor(t *testing.T, recipients ...Recipient) (*ContentKey, []byte, *Metadata) {
	t.Helper()
	key, stored, err := NewContentKey(manifest.V06, recipients)
	if err != nil {
		t.Fatal(err)
	}
	return key, stored, testenv.Must(ParseMetadata(stored))
}

func wantKey(t *testing.T, m *Metadata, want *ContentKey, identities ...*Identity) {
	t.Helper()
	if got, err := m.Unwrap(manifest.V06, identities...); err != nil || *got.stream != *want.stream {
		t.Errorf("the content key does not come back: %v", err)
	}
}

func TestKindsSideBySide(t *testing.T) {
	first, _ := newPostQuantum()
	second, _ := newPostQuantum()
	identities := []*Identity{
		first, testenv.Must(NewRSAIdentity(testenv.Must(rsa.GenerateKey(rand.Reader, 2048)))),
		testenv.Must(NewIdentity(random(32))), second,
	}
	var recipients []Recipient
	for _, identity := range identities {
		recipients = append(recipients, identity.Recipient())
	}
	key, _, m := wrapFor(t, recipients...)
	if got := fmt.Sprint(m.Kinds()); got != "[x25519 mlkem768x25519 ssh-rsa mlkem768x25519]" {
		t.Errorf("the kinds are %s", got)
	}
	stranger, _ := newPostQuantum()
	for _, identity := range identities {
		wantKey(t, m, key, stranger, identity)
	}
	if _, err := m.Unwrap(manifest.V06, stranger); !errors.Is(err, ErrNoMatch) {
		t.Errorf("a stranger: %v", err)
	}
	for _, recipient := range recipients[:2] {
		if again, err := ParseAgeRecipient(recipient.String(), nil); again != recipient {
			t.Errorf("%s does not read back as itself: %v", recipient.Kind(), err)
		}
	}
}

func TestPlaceholderIsStoredAndHidden(t *testing.T) {
	identity, _ := newPostQuantum()
	_, stored, m := wrapFor(t, identity.Recipient())
	want := `"key_bundles":[{"recipient_public_key":"` + strings.Repeat("0", 64) + `"}]`
	if !strings.Contains(strings.Join(strings.Fields(string(stored)), ""), want) {
		t.Errorf("stored: %s", stored)
	}
	if len(m.Recipients()) != 0 || !slices.Equal(m.Kinds(), []Kind{KindPostQuantum}) {
		t.Errorf("got %v and %v", m.Recipients(), m.Kinds())
	}
	if _, _, err := NewContentKey(manifest.V06, slices.Repeat([]Recipient{identity.Recipient()}, maxAgeFiles+1)); err == nil {
		t.Error("too many age files were written")
	}
}

func ageFileOf(content []byte, recipients ...age.Recipient) []byte {
	return testenv.Must(io.ReadAll(testenv.Must(age.EncryptReader(bytes.NewReader(content), recipients...))))
}

// metadataWith returns metadata with one X25519 recipient and the given age files.
func metadataWith(t *testing.T, files ...[]byte) (*Metadata, error) {
	_, stored, _ := wrapFor(t, testenv.Must(NewIdentity(random(32))).Recipient())
	var doc map[string]any
	testenv.Do(json.Unmarshal(stored, &doc))
	doc[ageMember] = files
	return ParseMetadata(testenv.Must(json.Marshal(doc)))
}

func passphraseFile() []byte {
	recipient := testenv.Must(age.NewScryptRecipient("invented"))
	recipient.SetWorkFactor(1)
	return ageFileOf(random(32), recipient)
}

func TestAgeFilesAreUntrusted(t *testing.T) {
	identity, hybrid := newPostQuantum()
	to := []age.Recipient{hybrid.Recipient()}
	good := ageFileOf(random(32), to...)
	for name, c := range map[string]struct {
		file []byte
		kind Kind
		code string // "" for ErrNoMatch
	}{
		"no age file":      {[]byte("text"), KindUnusable, ""},
		"a passphrase":     {passphraseFile(), KindUnusable, ""},
		"too large":        {ageFileOf(random(maxAgeFileSize), to...), KindUnusable, ""},
		"too many stanzas": {ageFileOf(random(32), slices.Repeat(to, maxAgeStanzas+1)...), KindUnusable, ""},
		"a short key":      {ageFileOf(random(31), to...), KindPostQuantum, problem.UnwrapFailed},
		"a long key":       {ageFileOf(random(33), to...), KindPostQuantum, problem.UnwrapFailed},
		"cut short":        {good[:len(good)-1], KindPostQuantum, problem.UnwrapFailed},
		"a further stanza": {bytes.Replace(good, []byte("\n--- "), []byte("\n-> X25519 AA\n\n--- "), 1), KindPlugin, problem.UnwrapFailed},
	} {
		m := testenv.Must(metadataWith(t, c.file))
		_, err := m.Unwrap(manifest.V06, identity)
		if m.Kinds()[1] != c.kind || problem.Code(err) != c.code || errors.Is(err, ErrNoMatch) != (c.code == "") {
			t.Errorf("%s: got %v, %v", name, m.Kinds(), err)
		}
	}
	if _, err := testenv.Must(metadataWith(t, []byte("text"), good)).Unwrap(manifest.V06, identity); err != nil {
		t.Errorf("beside an unusable file: %v", err)
	}
	if _, err := metadataWith(t, make([][]byte, maxAgeFiles+1)...); problem.Code(err) != problem.LimitExceeded {
		t.Errorf("too many files: %v", err)
	}
}

func FuzzAgeFile(f *testing.F) {
	identity, hybrid := newPostQuantum()
	f.Add(ageFileOf(random(32), hybrid.Recipient()))
	f.Add(passphraseFile())
	f.Fuzz(func(t *testing.T, data []byte) {
		m := &Metadata{ageFiles: []ageFile{decodeAgeFile(base64.StdEncoding.EncodeToString(data))}}
		if _, err := m.Unwrap(manifest.V06, identity); err != nil && problem.Code(err) == "" && !errors.Is(err, ErrNoMatch) {
			t.Errorf("a refusal without a code: %v", err)
		}
	})
}

func TestPluginsRunOnlyWithLeave(t *testing.T) {
	if _, err := ParseAgeRecipient(plugin.EncodeRecipient("invented", nil), nil); !errors.Is(err, errPluginsOff) {
		t.Errorf("a recipient: %v", err)
	}
	if _, err := ParseAgeIdentity(plugin.EncodeIdentity("invented", nil), nil); !errors.Is(err, errPluginsOff) {
		t.Errorf("an identity: %v", err)
	}
}

// inventedToken returns the keys of age-plugin-invented, and counts its messages.
func inventedToken(behaviour string, plugins *Plugins) (Recipient, *Identity, *int) {
	messages := new(int)
	plugins.UI.DisplayMessage = func(string, string) error {
		*messages++
		return nil
	}
	return testenv.Must(ParseAgeRecipient(plugin.EncodeRecipient("invented", []byte(behaviour)), plugins)),
		testenv.Must(ParseAgeIdentity(plugin.EncodeIdentity("invented", []byte(behaviour)), plugins)), messages
}

func TestWithAgeAndItsPlugins(t *testing.T) {
	testenv.InstallAge(t)
	postQuantum, hybrid := newPostQuantum()
	token, _, _ := inventedToken("work", new(Plugins))
	key, _, m := wrapFor(t, postQuantum.Recipient(), testenv.Must(ParseAgeRecipient(testenv.TagRecipient, nil)), token)
	if got := fmt.Sprint(m.Kinds()); got != "[mlkem768x25519 p256tag plugin]" {
		t.Errorf("the kinds are %s", got)
	}

	t.Run("age and we open each file", func(t *testing.T) {
		seed, _ := bech32.Decode("age-secret-key-pq-", hybrid.String())
		for text, file := range map[string]int{
			hybrid.String(): 0, plugin.EncodeIdentity("pq", seed): 0, plugin.EncodeIdentity("tagtest", nil): 1,
		} {
			wantKey(t, m, key, testenv.Must(ParseAgeIdentity(text, new(Plugins))))
			dir := t.TempDir()
			testenv.WriteFiles(dir, map[string]string{"identity": text + "\n", "file": string(m.ageFiles[file].data)})
			if got := testenv.Run(t, "age", "-d", "-i", filepath.Join(dir, "identity"), filepath.Join(dir, "file")); got != string(key.stream.Key[:]) {
				t.Errorf("age finds other content in file %d", file)
			}
		}
	})

	t.Run("a token is asked last, and once", func(t *testing.T) {
		_, identity, messages := inventedToken("work", new(Plugins))
		wantKey(t, m, key, identity, postQuantum)
		_, _ = testenv.Must(metadataWith(t, passphraseFile())).Unwrap(manifest.V06, identity)
		if *messages != 0 {
			t.Error("the token was asked in vain")
		}
		wantKey(t, m, key, identity)
		wantKey(t, m, key, identity)
		if *messages != 1 {
			t.Errorf("the token was asked %d times", *messages)
		}
		otherKey, _, other := wrapFor(t, token)
		wantKey(t, other, otherKey, identity)
	})

	t.Run("a plugin that does not work", func(t *testing.T) {
		_, working, _ := inventedToken("work", new(Plugins))
		for behaviour, want := range map[string]string{
			"crash": "age-plugin-invented ended without an answer",
			"fail":  `age-plugin-invented failed: no token is plugged in \x1b[2J`,
			"ask":   "wrong PIN",
			"hang":  "age-plugin-invented has not answered for 50ms",
		} {
			plugins := new(Plugins)
			if behaviour == "hang" {
				plugins.Timeout = 50 * time.Millisecond
			}
			recipient, identity, _ := inventedToken(behaviour, plugins)
			_, _, wrapErr := NewContentKey(manifest.V06, []Recipient{recipient})
			_, unwrapErr := m.Unwrap(manifest.V06, identity)
			for _, err := range []error{wrapErr, unwrapErr} {
				if err == nil || !strings.Contains(err.Error(), want) || problem.Code(err) != "" {
					t.Errorf("%s: got %v", behaviour, err)
				}
			}
			wantKey(t, m, key, identity, working)
		}

		missing := testenv.Must(ParseAgeIdentity(plugin.EncodeIdentity("absent", nil), new(Plugins)))
		if _, err := m.Unwrap(manifest.V06, missing); err == nil || !strings.Contains(err.Error(), "age-plugin-absent, which is not in $PATH") {
			t.Errorf("a missing plugin: %v", err)
		}
		_, echo, _ := inventedToken("echo", new(Plugins))
		if _, err := m.Unwrap(manifest.V06, echo); err == nil || strings.Contains(err.Error(), "AGE-PLUGIN") {
			t.Errorf("a plugin that repeats its identity: %v", err)
		}
		scrypt, _, _ := inventedToken("scrypt", new(Plugins))
		if _, _, err := NewContentKey(manifest.V06, []Recipient{scrypt}); err == nil || !strings.Contains(err.Error(), "could not be opened again") {
			t.Errorf("a plugin that wraps with a passphrase: %v", err)
		}
	})

	t.Run("the wait ends with the context", func(t *testing.T) {
		_, identity, _ := inventedToken("hang", new(Plugins))
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(20*time.Millisecond, cancel)
		if _, err := m.UnwrapContext(ctx, manifest.V06, identity); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
