package scan

import (
	"bytes"
	"slices"
	"strings"
	"time"
)

// Check digits alone pass one random text in 97 as an IBAN, and one number in 10
// as a card. This file rules out the identifiers that would otherwise be hit.

const uuidShape = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"

func startsWithUUID(b []byte) bool {
	if len(b) < len(uuidShape) || b[8] != '-' {
		return false
	}
	for i, want := range []byte(uuidShape) {
		if want == '-' && b[i] != '-' || want == 'x' && !hexDigit.has(b[i]) {
			return false
		}
	}
	return endsWord(b, len(uuidShape))
}

// numericCountries are those whose IBANs have only digits after the country code.
var numericCountries = strings.Fields(
	"AE AT BA BE CR CZ DE DK EE EG ES FI FO GL HR HU IL LY ME NO PL PT RS SE SI SK ST TL TN VA XK")

// isOtherIdentifier reports whether a text with the length and the check digits
// of an IBAN is something else: it has letters where its country has none, or it
// is all lower-case hex, as hashes and the ids of databases are.
func isOtherIdentifier(candidate []byte) bool {
	country, account := string(candidate[:2]), candidate[4:]
	if !bytes.ContainsAny(bytes.ToUpper(account), capitals) {
		return false
	}
	isLowerHex := hexDigit.run(candidate) == len(candidate) && country == strings.ToLower(country)
	return isLowerHex || slices.Contains(numericCountries, strings.ToUpper(country))
}

// isDayFirstTime reports whether number is a time such as 30122026092347. On the
// 30th of a month, those start as cards of Diners Club do.
func isDayFirstTime(number []byte) bool {
	const layout = "02012006150405"
	if len(number) != len(layout) {
		return false
	}
	t, err := time.Parse(layout, string(number))
	return err == nil && t.Year() >= 1970 && t.Year() < 2100
}
