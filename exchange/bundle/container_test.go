package bundle_test

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestGzippedContainersAreReadUnderTheSpecificationsHeadersAndUcantones(t *testing.T) {
	subject := kit.App("subject")
	invocation := subject.Invoke(subject, "/a", `{}`)
	binary := func(data []byte) string { return string(data) }
	padded := base64.StdEncoding.EncodeToString
	url := base64.RawURLEncoding.EncodeToString
	encodings := map[string]func([]byte) string{"M": binary, "O": padded, "P": url, "D": binary, "E": padded, "F": url}
	bomb := kit.Gzipped(make([]byte, 8<<20))

	for header, encode := range encodings {
		t.Run(header, func(t *testing.T) {
			text := header + encode(kit.Gzipped(kit.Container(invocation)))
			p, err := bundle.Read(strings.NewReader(text), chain.Options{})
			if err != nil {
				t.Fatal(err)
			}
			if !slices.Equal(p.Roots(), []cid.Cid{invocation.CID}) {
				t.Errorf("the tips are %v", p.Roots())
			}

			input := kit.Must(bundle.Spool(strings.NewReader(text)))
			defer func() { kit.Must(0, input.Close()) }()
			if input.Weight() <= input.Size() {
				t.Error("it is weighed as if it did not unpack")
			}

			_, err = bundle.Read(strings.NewReader(text[:len(text)/2]), chain.Options{})
			if err == nil || !strings.Contains(err.Error(), "cut off") {
				t.Errorf("half of it gives %v", err)
			}

			p = kit.Must(bundle.Read(strings.NewReader(header+encode(bomb)), chain.Options{}))
			verdict := kit.Must(chain.Verify(t.Context(), p, p.Roots()[0], chain.Options{At: time.Now()}))
			if got := kit.Summary(verdict); got != "invalid too_large" {
				t.Errorf("one that unpacks to 8 MiB is %s", got)
			}
		})
	}
}
