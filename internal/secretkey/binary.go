package secretkey

import (
	"bytes"
	"encoding/binary"
	"slices"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// An identity under a passphrase cannot be told from any other file under one.
const ageWithPassphrase Kind = "an age file under a passphrase, as protected identities are"

const ageScryptHeader = "age-encryption.org/v1\n-> scrypt "

// magicNumbers are the first bytes of key files.
var magicNumbers = []struct {
	start string
	kind  Kind
}{
	{ageScryptHeader, ageWithPassphrase},
	{"openssh-key-v1\x00", "an OpenSSH secret key"},
	{"SSH PRIVATE KEY FILE FORMAT 1.1\n\x00", "an SSH-1 secret key"},
	{"\xfe\xed\xfe\xed\x00\x00\x00", "a Java key store"},
	{"\xce\xce\xce\xce\x00\x00\x00", "a Java key store"},
	{"\x1e\xf1\xb5\xb0\x00\x00\x00\x00", "a secret key in Microsoft's PVK format"},
	{"\x07\x02\x00\x00\x00\xa4\x00\x00RSA2", "a secret key of Microsoft's CryptoAPI"},
	{"\x07\x02\x00\x00\x00\x24\x00\x00RSA2", "a secret key of Microsoft's CryptoAPI"}, // also .NET's .snk
	{"== ed25519v1-secret: ", "a secret key of Tor"},
}

func findBinary(data []byte) Kind {
	for _, magic := range magicNumbers {
		if bytes.HasPrefix(data, []byte(magic.start)) {
			return magic.kind
		}
	}
	switch {
	case isPKCS12(data):
		return "a PKCS #12 key store"
	case isDERKey(data):
		return "a secret key in DER"
	case hasOpenPGPSecret(data):
		return "an OpenPGP secret key"
	case isDropbearKey(data):
		return "a Dropbear secret key"
	}
	return ""
}

// isPKCS12 looks for version 3 and then the identifier of PKCS #7. It parses no
// lengths, since some tools write BER, which leaves them open.
func isPKCS12(data []byte) bool {
	const version, pkcs7 = "\x02\x01\x03\x30", "\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07"
	if len(data) < 32 || data[0] != 0x30 {
		return false
	}
	return bytes.Contains(data[:10], []byte(version)) && bytes.Contains(data[:32], []byte(pkcs7))
}

// isDERKey goes by the types in the outer sequence, so that it knows keys of any algorithm.
func isDERKey(data []byte) bool {
	input := cryptobyte.String(data)
	var fields cryptobyte.String
	if !input.ReadASN1(&fields, asn1.SEQUENCE) {
		return false
	}
	var tags []asn1.Tag
	var first cryptobyte.String
	for len(tags) < 6 {
		var field cryptobyte.String
		var tag asn1.Tag
		if !fields.ReadAnyASN1(&field, &tag) {
			break
		}
		if tags == nil {
			first = field
		}
		tags = append(tags, tag)
	}
	startsWith := func(want ...asn1.Tag) bool { return len(tags) >= len(want) && slices.Equal(tags[:len(want)], want) }
	if startsWith(asn1.SEQUENCE, asn1.OCTET_STRING) { // encrypted PKCS #8, if it names a scheme of PKCS #5 or #12
		const pkcs = "\x2a\x86\x48\x86\xf7\x0d\x01"
		var scheme cryptobyte.String
		return first.ReadASN1(&scheme, asn1.OBJECT_IDENTIFIER) &&
			(bytes.HasPrefix(scheme, []byte(pkcs+"\x05")) || bytes.HasPrefix(scheme, []byte(pkcs+"\x0c")))
	}
	hasVersion := len(first) == 1 && first[0] <= 1
	return hasVersion && (startsWith(asn1.INTEGER, asn1.SEQUENCE, asn1.OCTET_STRING) || // PKCS #8
		startsWith(asn1.INTEGER, asn1.OCTET_STRING) || // SEC 1
		startsWith(slices.Repeat([]asn1.Tag{asn1.INTEGER}, 6)...)) // PKCS #1, and OpenSSL's form for DSA
}

// hasOpenPGPSecret walks the packets of a key ring (RFC 9580, section 4.2).
func hasOpenPGPSecret(data []byte) bool {
	const secretKey, publicKey, secretSubkey = 5, 6, 7
	for first := true; ; first = false {
		tag, body, rest, ok := openPGPPacket(data)
		switch {
		case !ok:
			return false
		case tag == secretKey || tag == secretSubkey:
			return isOpenPGPKey(body)
		case first && tag != publicKey:
			return false
		}
		data = rest
	}
}

// isOpenPGPKey checks the version and the algorithm, since the header of a packet says little.
func isOpenPGPKey(body []byte) bool {
	const highestAlgorithm = 36
	if len(body) < 32 || body[0] < 2 || body[0] > 6 {
		return false
	}
	algorithm := body[5]
	if body[0] < 4 { // these also state how long they are valid
		algorithm = body[7]
	}
	return algorithm >= 1 && algorithm <= highestAlgorithm
}

func openPGPPacket(data []byte) (tag byte, body, rest []byte, ok bool) {
	if len(data) < 6 || data[0]&0x80 == 0 {
		return 0, nil, nil, false
	}
	isNew, lengthType := data[0]&0x40 != 0, data[0]&3
	tag = data[0] & 0x3f
	if !isNew {
		tag >>= 2
	}
	var header, length uint64
	switch {
	case isNew && data[1] < 192, !isNew && lengthType == 0:
		header, length = 2, uint64(data[1])
	case isNew && data[1] < 224:
		header, length = 3, uint64(data[1]-192)<<8+uint64(data[2])+192
	case isNew && data[1] == 255:
		header, length = 6, uint64(binary.BigEndian.Uint32(data[2:]))
	case !isNew && lengthType == 1:
		header, length = 3, uint64(binary.BigEndian.Uint16(data[1:]))
	case !isNew && lengthType == 2:
		header, length = 5, uint64(binary.BigEndian.Uint32(data[1:]))
	default: // keys never have an open length
		return 0, nil, nil, false
	}
	if header+length > uint64(len(data)) {
		return 0, nil, nil, false
	}
	return tag, data[header : header+length], data[header+length:], true
}

// isDropbearKey looks for an SSH public key in its wire format, with the secret after it.
func isDropbearKey(data []byte) bool {
	input := cryptobyte.String(data)
	var fields [][]byte
	for len(fields) < 6 {
		var length uint32
		var field []byte
		if !input.ReadUint32(&length) || uint64(length) > uint64(len(input)) || !input.ReadBytes(&field, int(length)) {
			break
		}
		fields = append(fields, field)
	}
	if len(fields) < 2 {
		return false
	}
	switch string(fields[0]) {
	case "ssh-ed25519": // a signature has this shape too, but is never kept in a file alone
		return len(fields[1]) == 64
	case "ssh-rsa", "ecdsa-sha2-nistp256", "ecdsa-sha2-nistp384", "ecdsa-sha2-nistp521":
		return len(fields) > 3
	case "ssh-dss":
		return len(fields) > 5
	}
	return false
}
