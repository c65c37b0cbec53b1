package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/cacaonode/cacaonode/chain"
)

func readJSON[T any](r *http.Request, limits chain.Limits) (body T, err error) {
	data, err := io.ReadAll(r.Body)
	if err != nil {
		return body, err
	}
	if hasTooManyValues(data, limits) {
		err := failf(http.StatusRequestEntityTooLarge, "the body's JSON has more values than one token can hold (limits.abilities, limits.caveats, limits.block)")
		err.Code = chain.TooLarge
		return body, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, failf(http.StatusBadRequest, "the body is not the JSON that this route takes: %s", inJSONTerms(err))
	}
	return body, nil
}

// inJSONTerms leaves Go's types and time layouts out of a decoder's error.
func inJSONTerms(err error) string {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		form := map[reflect.Kind]string{reflect.String: "text", reflect.Bool: "true or false", reflect.Slice: "a list"}[wrong.Type.Kind()]
		return fmt.Sprintf("%s must be %s", cmp.Or(wrong.Field, "it"), cmp.Or(form, "an object"))
	}
	if _, ok := errors.AsType[*time.ParseError](err); ok || strings.HasPrefix(err.Error(), "Time.UnmarshalJSON") {
		return `a time must be text such as "2026-01-31T09:00:00Z"`
	}
	return strings.TrimPrefix(err.Error(), "json: ")
}

// hasTooManyValues comes before decoding, which makes a hundred bytes and more of each "{},".
func hasTooManyValues(data []byte, limits chain.Limits) bool {
	const caveatsDepth, fieldsOfGrant, otherFields = 4, 3, 16 // {"grants": [{"caveats": [
	mostListed := fieldsOfGrant*limits.Abilities + limits.Caveats + limits.Proofs + limits.Tokens + otherFields
	depth, listed, all, inString := 0, 0, 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case inString:
		case c == '[' || c == '{':
			depth, all = depth+1, all+1
		case c == ']' || c == '}':
			depth--
		case c == ',':
			if all++; depth <= caveatsDepth {
				listed++
			}
		}
	}
	return listed > mostListed || all > mostListed+limits.Block
}
