package kit

import (
	"bytes"
	"context"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
)

// Limit builds inputs on both sides of one default limit. The one under it is valid at [Now].
type Limit struct {
	Name, Setting string
	Under, Over   func() []byte
}

// Limits has every limit that an input alone can pass. That on RPC calls also needs an endpoint.
func Limits() []Limit {
	wallet, app, job := Wallet("wallet"), App("app"), App("job")
	around := func(name, setting string, limit int, build func(n int) []byte) Limit {
		return Limit{name, setting, func() []byte { return build(limit) }, func() []byte { return build(limit + 1) }}
	}
	one := func(notation string) []byte { return CAR(app.Give(job, notation)) }
	return []Limit{
		around("block", "block", 1<<20, func(n int) []byte {
			text := func(size int) string { return `a/b x: {"a":"` + strings.Repeat("a", size) + `"}` }
			token := app.Give(job, text(1<<16))
			if n > 1<<20 {
				return one(text(n))
			}
			return one(text(n*3/4 - (len(token.Message) - 1<<16*4/3))) // the signed text is base64, and so the longer
		}),
		around("signed text", "block", 251, func(n int) []byte { // each entry of the sentence repeats the resource
			signIn := wallet.Give(app, join(n, func(i int) string { return fmt.Sprintf("n%d/a x:%s", i, strings.Repeat("a", 4094)) }))
			return Must(Must(chain.Load(context.Background(), Holding(signIn), signIn.CID, chain.Options{Limits: raisedLimits})).Convert(chain.CAIP196))
		}),
		around("DID", "did", 2<<10, func(n int) []byte {
			return CAR(app.Give(Actor{DID: "did:web:" + strings.Repeat("a", n-8)}, "a/b x:"))
		}),
		around("resource", "resource", 4<<10, func(n int) []byte { return one("a/b x:" + strings.Repeat("/", n-2)) }),
		around("ability", "ability", 256, func(n int) []byte { return one("a/" + strings.Repeat("b", n-2) + " x:") }),
		{"RSA key", "rsa_bits", func() []byte { return Read("rsa-8192.jwt") }, func() []byte {
			key := &rsa.PublicKey{N: new(big.Int).SetBit(big.NewInt(1), 8192, 1), E: 65537}
			id := "did:key:z" + base58.Encode(append([]byte{0x85, 0x24}, x509.MarshalPKCS1PublicKey(key)...))
			return app.JWT(`{"alg":"RS256","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":null,"att":[]}`, id, job.DID)).Data
		}},
		around("CBOR nesting", "nesting", 64, func(n int) []byte { return one(`a/b x: {"a":` + nest(n-5) + "}") }),
		around("JSON nesting", "nesting", 64, func(n int) []byte {
			return app.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`,
				fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":null,"att":[],"fct":%s}`, app.DID, job.DID, nest(n-1))).Data
		}),
		around("proofs", "proofs", 256, func(n int) []byte { return CAR(app.Give(job, "a/b x:", roots(n, 0, app)...)) }),
		around("abilities", "abilities", 4096, func(n int) []byte {
			grants := join(n, func(i int) string { return fmt.Sprintf("a/b%d https://files.example.com/%d", i, i%64) })
			return CAR(app.Give(job, grants, job.Give(app, grants)))
		}),
		around("caveats", "caveats", 4096, func(n int) []byte {
			return CAR(app.Give(job, alternatives(n), job.Give(app, alternatives(n))))
		}),
		around("depth", "depth", 256, func(n int) []byte { return CAR(Line("deep", n)) }),
		around("tokens", "tokens", 4096, func(n int) []byte {
			var middle []*Token
			for left := n - 1; left > 0; left -= 256 {
				middle = append(middle, job.Give(app, "a/b x:", roots(min(left, 256)-1, left, job)...))
			}
			return CAR(app.Give(job, "a/b x:", middle...))
		}),
		around("chain bytes", "chain_bytes", 64, func(n int) []byte {
			var parents []*Token
			for i := range n {
				parents = append(parents, job.Give(app, fmt.Sprintf(`a/b x:; a/b y:%d {"a":"%s"}`, i, strings.Repeat("a", 780_000))))
			}
			return CAR(app.Give(job, "a/b x:", parents...))
		}),
		{"bytes compared", "compared_bytes", func() []byte { return caveatChain(1, app) }, func() []byte { return caveatChain(8, app) }},
		around("text input", "input", 64<<20, func(n int) []byte {
			text := app.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%[1]q,"exp":null,"att":[]}`, app.DID)).Data
			return append(text, bytes.Repeat([]byte{'\n'}, n-len(text))...)
		}),
	}
}

func join(n int, part func(i int) string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = part(i)
	}
	return strings.Join(parts, "; ")
}

func nest(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }

func alternatives(n int) string {
	return join(n, func(i int) string { return `a/b x: {"n":` + strconv.Itoa(i) + "}" })
}

func roots(n, series int, to Actor) (tokens []*Token) {
	for i := range n {
		tokens = append(tokens, to.Give(to, fmt.Sprintf("a/b x:; nonce=%d-%d", series, i)))
	}
	return tokens
}

// caveatChain makes every link compare 4,096 caveats with half as many on average.
func caveatChain(links int, a Actor) []byte {
	tip := a.Give(a, alternatives(4096))
	for range links {
		tip = a.Give(a, alternatives(4096), tip)
	}
	return CAR(tip)
}
