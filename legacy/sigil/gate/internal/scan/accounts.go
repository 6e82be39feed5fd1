package scan

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// ibanLengths gives the length of an IBAN by its country (ISO 13616).
var ibanLengths = func() (lengths [26][26]uint8) {
	for length, countries := range map[uint8]string{
		15: "NO", 16: "BE", 18: "DK FI FK FO GL NL SD", 19: "MK SI", 20: "AT BA EE KZ LT LU MN XK", 21: "CH HR LI LV",
		22: "BG BH CR DE GB GE IE ME RS VA", 23: "AE GI IL IQ OM SO TL", 24: "AD CZ ES MD PK RO SA SE SK TN VG",
		25: "LY PT ST", 26: "IS TR", 27: "BI DJ FR GR IT MC MR SM", 28: "AL AZ BY CY DO GT HN HU LB NI PL SV",
		29: "BR EG PS QA UA", 30: "JO KW MU YE", 31: "MT SC", 32: "LC", 33: "RU",
	} {
		for country := range strings.FieldsSeq(countries) {
			lengths[country[0]-'A'][country[1]-'A'] = length
		}
	}
	return lengths
}()

// separator returns the length of the space or hyphen with which b starts, or 0.
func separator(b []byte) int {
	switch {
	case len(b) == 0:
		return 0
	case b[0] == ' ' || b[0] == '-':
		return 1
	case b[0] >= utf8.RuneSelf:
		if r, size := utf8.DecodeRune(b); unicode.Is(unicode.Zs, r) {
			return size
		}
	}
	return 0
}

// ibanLength returns the length of the IBAN with which b starts, or 0. Its
// letters must all be in one case, which spares base64.
func ibanLength(b []byte) int {
	if len(b) < 4 || !digit.has(b[2]) || !digit.has(b[3]) {
		return 0
	}
	a := 'A' | b[0]&0x20
	if b[0]-a >= 26 || b[1]-a >= 26 {
		return 0
	}
	length := int(ibanLengths[b[0]-a][b[1]-a])
	if length == 0 {
		return 0
	}
	// With its first four characters moved to the end, and A to Z read as 10
	// to 35, an IBAN is 1 modulo 97.
	var number uint64
	end := 4
	for i := range length {
		var c byte
		if i >= length-4 {
			c = b[i-(length-4)]
		} else {
			if end < len(b) && !alnum.has(b[end]) {
				end += separator(b[end:])
			}
			if end == len(b) {
				return 0
			}
			c, end = b[end], end+1
		}
		switch {
		case digit.has(c):
			number = number*10 + uint64(c-'0')
		case c-a < 26:
			number = number*100 + uint64(c-a) + 10
		default:
			return 0
		}
		if i%8 == 7 { // before it could overflow
			number %= 97
		}
	}
	if number%97 != 1 || !endsWord(b, end) || isOtherIdentifier(b[:end]) {
		return 0
	}
	return end
}

const longestCard = 19

// cardLength returns the length of the card number with which b starts, or 0.
// It is in one piece, or in groups of which the first has four digits.
func cardLength(b []byte) (length int) {
	var buffer [longestCard]byte
	number := buffer[:0]
	for at := 0; ; {
		n := digit.run(head(b[at:], longestCard+1))
		if n == 0 || len(number)+n > longestCard || at > 0 && n > 6 {
			return length
		}
		number, at = append(number, b[at:at+n]...), at+n
		if endsWord(b, at) && issued(number) && luhn(number) && !isDayFirstTime(b[:at]) {
			length = at
		}
		gap := separator(b[at:])
		if gap == 0 || n < 4 || len(number) == n && n != 4 {
			return length
		}
		at += gap
	}
}

// inFraction reports whether plain[i] follows a decimal point.
func inFraction(plain []byte, i int) bool {
	return i >= 2 && plain[i-1] == '.' && digit.has(plain[i-2])
}

// issued reports whether a card network gives out numbers of this start and length.
func issued(number []byte) bool {
	n := len(number)
	if n < 13 {
		return false
	}
	start := 0
	for _, c := range number[:4] {
		start = start*10 + int(c-'0')
	}
	in := func(low, high int) bool { return low <= start && start <= high }
	switch {
	case in(4000, 4999): // Visa
		return n == 13 || n == 16 || n == 19
	case in(2200, 2720), in(5000, 5899): // Mir, Mastercard, Maestro
		return n == 16
	case in(3400, 3499), in(3700, 3799): // American Express
		return n == 15
	case in(3000, 3059), in(3600, 3699), in(3800, 3999): // Diners Club
		return n == 14 || n == 16
	case in(3528, 3589), in(6000, 6799): // JCB, Discover, RuPay, UnionPay, Maestro
		return n == 16 || n == 19
	}
	return false
}

// luhn checks the last digit (ISO/IEC 7812).
func luhn(number []byte) bool {
	sum := 0
	for i, c := range number {
		d := int(c - '0')
		if (len(number)-i)%2 == 0 {
			d = d*2%10 + d/5
		}
		sum += d
	}
	return sum%10 == 0
}
