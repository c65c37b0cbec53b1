package api

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"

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
		return body, failf(http.StatusBadRequest, "the body is not the JSON that this route takes: %s", err)
	}
	return body, nil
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
