package bundle

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// decodeText returns UTF-8 from what an editor or a shell may have saved.
func decodeText(data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", errNoPresentation
		}
	}
	head := string(data[:min(len(data), 512)])
	switch {
	case strings.Contains(head, "eroots") && !strings.Contains(head, "{"):
		return "", unreadable("the input is a CAR that was altered as if it were text, as by PowerShell's > or an editor; " +
			"copy it as binary, or export it with --format text")
	case utf8.Valid(data):
		return string(data), nil
	case strings.HasPrefix(strings.TrimFunc(head, isPadding), "{"):
		line := 1 + bytes.Count(data[:firstInvalid(data)], []byte("\n"))
		return "", unreadable("line %d of the JSON is not UTF-8; save the file as UTF-8", line)
	}
	return "", errNoPresentation
}

// wideEncoding goes by the byte-order mark or, since every form opens in ASCII, by where the zeros are.
func wideEncoding(data []byte) encoding.Encoding {
	has := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case has("\xff\xfe\x00\x00") || has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case has("\xff\xfe") || has("\xfe\xff"):
		return utf.UTF16(utf.BigEndian, utf.ExpectBOM)
	case len(data) < 4:
		return nil
	case data[0] != 0 && data[1] == 0 && data[2] != 0 && data[3] == 0:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	case data[0] == 0 && data[1] != 0 && data[2] == 0 && data[3] != 0:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	}
	return nil
}

func firstInvalid(data []byte) (offset int) {
	for offset < len(data) {
		r, size := utf8.DecodeRune(data[offset:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		offset += size
	}
	return offset
}

// isPadding is true of white space, and of the invisible marks that copying leaves around text.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}
