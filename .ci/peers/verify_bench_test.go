package peers

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/storacha/go-ucanto/core/delegation"
	"github.com/storacha/go-ucanto/core/result/failure"
	"github.com/storacha/go-ucanto/core/schema"
	"github.com/storacha/go-ucanto/principal"
	"github.com/storacha/go-ucanto/principal/ed25519/signer"
	"github.com/storacha/go-ucanto/principal/ed25519/verifier"
	"github.com/storacha/go-ucanto/ucan"
	"github.com/storacha/go-ucanto/validator"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// signature is all that a bare check needs, decoded beforehand.
type signature struct {
	signer, text, bytes []byte
}

// signaturesOf returns those of a chain from kit.Line.
func signaturesOf(name string, tip *kit.Token) (signatures []signature) {
	tokens := kit.All(tip)
	for i, token := range tokens[:len(tokens)-1] {
		key := ed25519.NewKeyFromSeed(kit.Secret(fmt.Sprintf("%s/%d", name, len(tokens)-2-i)))[32:]
		signatures = append(signatures, signature{key, []byte(token.Message), kit.Must(base64.RawURLEncoding.DecodeString(token.Signature))})
	}
	root := tokens[len(tokens)-1]
	rsv := common.FromHex(root.Signature)
	rsv[64] -= 27
	return append(signatures, signature{common.FromHex(strings.Split(root.Message, "\n")[1]), []byte(root.Message), rsv})
}

// check is the bare cost: go-ethereum's recovery, or crypto/ed25519.
func (s signature) check() {
	if len(s.signer) == ed25519.PublicKeySize && ed25519.Verify(s.signer, s.text, s.bytes) {
		return
	}
	if key := kit.Must(crypto.Ecrecover(accounts.TextHash(s.text), s.bytes)); !bytes.Equal(crypto.Keccak256(key[1:])[12:], s.signer) {
		panic("a bad signature")
	}
}

func verifyCAR(car []byte) {
	options := chain.Options{At: time.Now()}
	p := kit.Must(bundle.Read(bytes.NewReader(car), options))
	if verdict := kit.Must(chain.Verify(context.Background(), p, p.Roots()[0], options)); verdict.Status != chain.Valid {
		panic(fmt.Sprint(verdict.Problems))
	}
}

// race times two ways over the same inputs, in alternating rounds so that both meet the same noise.
// It returns the microseconds that each takes for one input.
func race(b *testing.B, inputs int, ours, theirs func(i int)) (oursEach, theirsEach float64) {
	var took [2]time.Duration
	for b.Loop() {
		for side, work := range []func(int){ours, theirs} {
			started := time.Now()
			for i := range inputs {
				work(i)
			}
			took[side] += time.Since(started)
		}
	}
	b.ReportMetric(0, "ns/op")
	return took[0].Seconds() * 1e6 / float64(b.N*inputs), took[1].Seconds() * 1e6 / float64(b.N*inputs)
}

func BenchmarkOneEthereumCACAO(b *testing.B) {
	const inputs = 2000
	var cars [][]byte
	var bare []signature
	for i := range inputs {
		tip := kit.Line(fmt.Sprint(i), 1)
		cars, bare = append(cars, kit.CAR(tip)), append(bare, signaturesOf(fmt.Sprint(i), tip)...)
	}
	ours, theirs := race(b, inputs, func(i int) { verifyCAR(cars[i]) }, func(i int) { bare[i].check() })
	b.ReportMetric(ours, "µs")
	b.ReportMetric(theirs, "bare-µs")
	b.ReportMetric(ours/theirs, "x-bare")
}

type anyCaveats struct{}

func (anyCaveats) Read(any) (ucan.NoCaveats, failure.Failure) { return ucan.NoCaveats{}, nil }

func BenchmarkDagUCANOfDepthFour(b *testing.B) {
	const inputs = 500
	storeAdd := validator.NewCapability("store/add", schema.DIDString(), anyCaveats{}, validator.DefaultDerives)
	var archives [][]byte
	for range inputs {
		issuer, options := kit.Must(signer.Generate()), []delegation.Option{delegation.WithNoExpiration()}
		space := issuer.DID().String()
		var tip delegation.Delegation
		for range 4 {
			audience := kit.Must(signer.Generate())
			tip = kit.Must(storeAdd.Delegate(issuer, audience, space, ucan.NoCaveats{}, options...))
			issuer, options = audience, append(options[:1], delegation.WithProof(delegation.FromDelegation(tip)))
		}
		archives = append(archives, kit.Must(io.ReadAll(tip.Archive())))
	}
	rules := validator.NewValidationContext(kit.Must(signer.Generate()).Verifier(), storeAdd, validator.IsSelfIssued,
		func(validator.Authorization[any]) validator.Revoked { return nil }, validator.ProofUnavailable,
		func(id string) (principal.Verifier, error) { return verifier.Parse(id) }, validator.FailDIDKeyResolution)
	ours, theirs := race(b, inputs, func(i int) { verifyCAR(archives[i]) }, func(i int) {
		if _, refusal := validator.Access(kit.Must(delegation.Extract(archives[i])), rules); refusal != nil {
			b.Fatal(refusal)
		}
	})
	b.ReportMetric(ours, "µs")
	b.ReportMetric(theirs, "ucanto-µs")
	b.ReportMetric(theirs/ours, "x-as-fast")
}

func BenchmarkUCAN1InvocationWithThreeDelegations(b *testing.B) {
	const inputs = 500
	var cars [][]byte
	var bare [][]signature
	for i := range inputs {
		actor := func(n int) kit.Actor { return kit.App(fmt.Sprint(i, "/", n)) }
		var line []*kit.Token
		for n := range 3 {
			line = append(line, actor(n).Delegate(actor(n+1), actor(0), "/crud", `{"pol":[["like",".path","reports/*"]]}`))
		}
		line = append(line, actor(3).Invoke(actor(0), "/crud/read", `{"path":"reports/q3.pdf"}`, line...))
		cars, bare = append(cars, kit.CAR(line[3])), append(bare, nil)
		for n, token := range line {
			bare[i] = append(bare[i], signature{ed25519.NewKeyFromSeed(kit.Secret(fmt.Sprint(i, "/", n)))[32:], []byte(token.Message), []byte(token.Signature)})
		}
	}
	ours, theirs := race(b, inputs, func(i int) { verifyCAR(cars[i]) }, func(i int) {
		for _, each := range bare[i] {
			each.check()
		}
	})
	b.ReportMetric(ours, "µs")
	b.ReportMetric(theirs, "bare-µs")
	b.ReportMetric(ours/theirs, "x-bare")
}
