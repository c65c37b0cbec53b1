package bundle

import (
	"bytes"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strings"
	"unicode/utf8"
)

// inputNames are the plain fields that are taken for inputs even if they do not read as one.
var inputNames = names{"auths", "cacao", "car", "cid", "file", "input", "jwt", "output", "payload", "presentation", "token", "ucan"}

// signInNames are the fields that a backend may read a sign-in from.
var signInNames = slices.Concat(claimNames, messageNames, names{"signature", "sig"})

// part is a field or a file of a multipart/form-data body.
type part struct {
	number int
	name   string
	isFile bool
	data   []byte
}

// baseName is the name less the brackets with which many servers make a list or an object of fields.
func (p part) baseName() string {
	stem, _, _ := strings.Cut(p.name, "[")
	return stem
}

// lastKey is what the last of those brackets holds.
func (p part) lastKey() string {
	return strings.TrimSuffix(p.name[strings.LastIndex(p.name, "[")+1:], "]")
}

// formBoundary recognises a form by its first two lines, since a saved body has no Content-Type.
func formBoundary(data []byte) (string, bool) {
	const longestOpening, header = 256, "content-"
	rest, opens := bytes.CutPrefix(bytes.TrimLeft(data[:min(len(data), longestOpening)], "\ufeff\r\n"), []byte("--"))
	if !opens {
		return "", false
	}
	boundary, rest, _ := bytes.Cut(rest, []byte("\n"))
	return string(bytes.TrimRight(boundary, " \t\r")), len(rest) > len(header) && bytes.EqualFold(rest[:len(header)], []byte(header))
}

func (r reader) partsOf(data []byte, boundary string) (parts []part, _ error) {
	// The library takes some cuts for the end, and ignores whatever follows that.
	data = bytes.TrimLeft(data, "\ufeff\r\n")
	closing := []byte("\n--" + boundary + "--")
	end := bytes.Index(data, closing)
	if end < 0 || len(bytes.TrimFunc(data[end+len(closing):], isPadding)) > 0 {
		return nil, unreadable("the multipart form does not end with its closing boundary; it may be cut off")
	}
	data = data[:end+len(closing)]
	form := multipart.NewReader(bytes.NewReader(data), boundary)
	for range bytes.Count(data, closing[:len(closing)-2]) { // one boundary ends each part
		if len(parts) == r.mostItems {
			return nil, tooLarge("the number of parts in a form of this size", r.mostItems, "split it, or use a CAR")
		}
		next, err := form.NextPart()
		var content []byte
		if err == nil {
			content, err = io.ReadAll(next)
		}
		if err != nil { // its text would quote the input
			return nil, unreadable("part %d of the multipart form is damaged", len(parts)+1)
		}
		_, params, _ := mime.ParseMediaType(next.Header.Get("Content-Disposition"))
		filename, isFile := params["filename"]
		if isFile && filename == "" && len(content) == 0 { // a browser's file field with nothing chosen
			parts = append(parts, part{number: len(parts) + 1})
			continue
		}
		parts = append(parts, part{len(parts) + 1, params["name"], isFile || params["name"] == "", content})
	}
	return parts, nil
}

func (r reader) readForm(data []byte, boundary string) (*Presentation, error) {
	parts, err := r.partsOf(data, boundary)
	if err != nil {
		return nil, err
	}
	c, err := r.newCollection()
	if err != nil {
		return nil, err
	}
	hasSignature := slices.ContainsFunc(parts, func(p part) bool { return p.name == "signature" })
	inPair := func(p part) bool {
		return (p.name == "message" || p.name == "signature") && (hasSignature || !p.isFile)
	}
	pairAt := slices.IndexFunc(parts, inPair)
	if pairAt > 0 { // a backend that reads only the first verdict must not get a file's for the sign-in's
		parts, pairAt = slices.Concat(parts[pairAt:pairAt+1], parts[:pairAt], parts[pairAt+1:]), 0
	}
	for i, part := range parts {
		var p *Presentation
		var failure error
		switch {
		case i == pairAt:
			p, failure = c.readSignIn(parts, inPair)
			if !slices.ContainsFunc(parts, isFileBeside(inPair)) { // it is the whole input, as the same JSON would be
				return p, failure
			}
		case inPair(part) || !part.isFile && pairAt >= 0:
			continue
		case !part.isFile && (signInNames.has(part.baseName()) || claimObjectNames.has(part.baseName()) && claimNames.has(part.lastKey())):
			return nil, uncheckedField(part)
		default:
			p, failure = c.read(inputOf(part.data))
			if !part.isFile && failure != nil && !isProblem(failure) && !inputNames.has(part.baseName()) {
				if r.mentionsSignIn(part.name, quote(string(part.data))) {
					return nil, uncheckedField(part)
				}
				continue // such as a button's label
			}
		}
		if err := c.add(fmt.Sprint("part ", part.number), p, failure); err != nil {
			return nil, err
		}
	}
	return c.presentation("form")
}

func uncheckedField(p part) error {
	return malformed(
		"the form's field %.64q can be checked only against the fields message and signature; leave it out", p.name)
}

func isFileBeside(inPair func(part) bool) func(part) bool {
	return func(p part) bool { return p.isFile && !inPair(p) }
}

// readSignIn reads a form's plain fields as the JSON object that they would be.
func (r reader) readSignIn(parts []part, inPair func(part) bool) (*Presentation, error) {
	fields := members{}
	for _, part := range parts {
		if part.name == "" || isFileBeside(inPair)(part) {
			continue
		}
		text := strings.ReplaceAll(string(part.data), "\r\n", "\n") // a browser sends each line feed so
		if part.isFile {
			text = strings.TrimRight(strings.TrimPrefix(text, "\ufeff"), "\n")
		}
		isChecked := signInNames.has(part.baseName()) || claimObjectNames.has(part.baseName())
		if isChecked && part.baseName() != part.name {
			return nil, malformed("the form's field %.64q cannot be checked against the sign-in; leave it out, or send JSON", part.name)
		}
		if isChecked && (fields[part.name] != nil || !utf8.ValidString(text)) {
			return nil, malformed("the form's field %.64q is given twice, or is not UTF-8", part.name)
		}
		// Only the last value of a repeated field is passed on, and a backend may read another.
		if earlier := fields[part.name]; earlier != nil && r.mentionsSignIn(part.name, earlier) {
			return nil, malformed("the form's field %.64q is given twice", part.name)
		}
		fields[part.name] = quote(text)
	}
	return r.readObject(objectOf(fields))
}
