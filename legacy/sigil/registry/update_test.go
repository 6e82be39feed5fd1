package registry_test

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/legacy/sigil"
	"example.com/capsule/legacy/sigil/registry"
)

func TestChangesKeepTheMembersOfOtherTools(t *testing.T) {
	first, _ := newKey()
	second, _ := newKey()
	third, _ := newKey()
	encode := base64.RawURLEncoding.EncodeToString
	secondJWK := `{"kty":"OKP","crv":"Ed25519","x":"` + encode(second) + `","kid":"k2","revoked_at":"2021-01-01T00:00:00Z"}`
	firstEntry := `{"public_key":"` + encode(first) + `","revoked_at":"2020-01-01T01:00:00+01:00","why":"lost"}`
	const others = `"owner":{"team":"é","serial":9007199254740993,"share":1.50},"label":null,"created_at":"2019-01-01T01:00:00+01:00"`
	dir := t.TempDir()
	path := filepath.Join(dir, sigil.FileName(did))
	testenv.Do(os.WriteFile(path, []byte("\ufeff"+`{"did":"`+did+`",`+others+`,"status":"active",`+"\r\n"+
		`"public_key":`+secondJWK+`,"previous_keys":[`+firstEntry+`]}`), 0o666))

	check := func(returned *sigil.Document, status sigil.Status) {
		t.Helper()
		data := testenv.Must(os.ReadFile(path))
		stored := strings.Join(strings.Fields(string(data)), "")
		// The earlier of the second key's two revocations is the one that counts.
		retired := `[` + firstEntry + `,{"public_key":` + secondJWK + `,"revoked_at":"2021-01-01T00:00:00Z"}]`
		if !strings.Contains(stored, others) || !strings.Contains(stored, retired) {
			t.Errorf("the file holds %s", stored)
		}
		d := testenv.Must(sigil.ParseDocument(data))
		if !d.Key.Equal(third) || d.Status != status || !d.UpdatedAt.Equal(returned.UpdatedAt) || !d.RevokedAt.Equal(returned.RevokedAt) {
			t.Errorf("the file reads as %+v, want %+v", d, returned)
		}
	}
	check(testenv.Must(registry.Rotate(t.Context(), dir, did, third)), sigil.Active)
	check(testenv.Must(registry.Revoke(t.Context(), dir, did)), sigil.Revoked)
}
