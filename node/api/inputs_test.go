package api_test

import (
	"bytes"
	"encoding/json"
	"mime/multipart"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestABodyOfManyTokens(t *testing.T) {
	d, wallet, app := start(t), kit.Wallet("wallet"), kit.App("app")
	token := wallet.Give(app, "a/b x:")
	car := kit.CAR(token)
	listOf := func(items ...[]byte) []byte { return kit.Must(json.Marshal(items)) } // each in base64

	var form bytes.Buffer
	w := multipart.NewWriter(&form)
	kit.Must(kit.Must(w.CreateFormFile("file", "a.car")).Write(car))
	kit.Must(0, w.Close())
	d.expect(200, `"status":"valid"`, "POST /v1/verify", form.Bytes(), "Content-Type", w.FormDataContentType())
	d.expect(200, `"status":"valid"`, "POST /v1/verify", kit.Gzipped(car), "Content-Encoding", "gzip")
	d.expect(200, `"code":"too_large"`, "POST /v1/verify", kit.Gzipped(make([]byte, 4<<20)))
	d.expect(400, "is empty", "POST /v1/verify", []byte("[]"))
	d.expect(422, "item 2: ", "POST /v1/export", listOf(car, nil))
	d.expect(200, `"code":"revoked"`, "POST /v1/verify", listOf(car, kit.CAR(wallet.Revoke(token))))

	got := d.expect(200, "item 2: ", "POST /v1/import", listOf(car, nil, car))
	if got.kind != "application/x-ndjson" || strings.Count(got.body, "\n") != 3 || strings.Count(got.body, `"stored":true`) != 2 {
		t.Errorf("three items give %+v", got)
	}
	if report := kit.Must(d.Check(t.Context())); len(report.Lost) > 0 || report.Unnamed > 0 {
		t.Errorf("after storing a token twice: %+v", report)
	}
}
