package bundle_test

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"mime/multipart"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multibase"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var signIn = kit.All(tip)[2]

func asJSON(value any) string { return string(kit.Must(json.Marshal(value))) }

func pair(message, signature string) string {
	return asJSON(map[string]string{"message": message, "signature": signature})
}

func jwtOf(signer kit.Actor) string {
	return string(signer.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%[1]q,"exp":null,"att":[]}`, signer.DID)).Data)
}

func b64(data []byte) string { return base64.StdEncoding.EncodeToString(data) }

// form takes names and values in turn. A name that starts with @ is a file's.
func form(fields ...string) string {
	var out bytes.Buffer
	w := multipart.NewWriter(&out)
	for field := range slices.Chunk(fields, 2) {
		if name, isFile := strings.CutPrefix(field[0], "@"); isFile {
			kit.Must(kit.Must(w.CreateFormFile(name, "upload")).Write([]byte(field[1])))
		} else {
			kit.Must(0, w.WriteField(name, strings.ReplaceAll(field[1], "\n", "\r\n")))
		}
	}
	kit.Must(0, w.Close())
	return out.String()
}

func inline(car []byte, base multibase.Encoding) string {
	return kit.Must(multibase.Encode(base, append(binary.AppendUvarint([]byte("\x01\x82\x04\x00"), uint64(len(car))), car...)))
}

func ucantoMessage(tips ...*kit.Token) []byte {
	data := append([]byte("\xa1\x74ucanto/message@7.0.0\xa1\x67execute"), 0x80+byte(len(tips)))
	for _, t := range tips {
		data = slices.Concat(data, []byte("\xd8\x2a\x58\x25\x00"), t.CID.Bytes())
	}
	root := &kit.Token{Block: chain.BareBlock(data)}
	return write(bundle.CARv1, []cid.Cid{root.CID}, append(kit.All(tips...), root)...)
}

func rootless(tokens ...*kit.Token) string {
	return string(write(bundle.CARv1, []cid.Cid{}, tokens...))
}

func verdictsOf(t *testing.T, input string) (verdicts []*chain.Verdict, _ error) {
	p, err := read([]byte(input))
	if err != nil {
		if !errors.Is(err, bundle.ErrUnreadable) {
			t.Errorf("the error is not blamed on the input: %v", err)
		}
		return nil, err
	}
	for _, root := range p.Roots() {
		verdicts = append(verdicts, kit.Must(chain.Verify(t.Context(), p, root, chain.Options{At: kit.Now})))
	}
	return verdicts, nil
}

// outcome has the first problem's code, or the status, of each verdict.
func outcome(t *testing.T, input string) (codes, said string) {
	verdicts, err := verdictsOf(t, input)
	if err != nil {
		return "error", err.Error()
	}
	for _, verdict := range verdicts {
		if len(verdict.Problems) == 0 {
			codes += " " + string(verdict.Status)
			continue
		}
		codes, said = codes+" "+string(verdict.Problems[0].Code), said+verdict.Problems[0].Message+"\n"
	}
	return strings.TrimSpace(codes), said
}

func TestContainers(t *testing.T) {
	good, jwt, text, car := pair(signIn.Message, signIn.Signature), jwtOf(kit.App("a")), string(whole(bundle.Text)), string(whole(bundle.CARv1))
	all, junk := kit.All(tip), &kit.Token{Block: chain.BareBlock([]byte("\xa1\x61a\x01"))}
	pretty := string(kit.Must(json.MarshalIndent(json.RawMessage(good), "", " ")))
	var backup bytes.Buffer
	kit.Must(0, bundle.WriteBackup(&backup, bundle.Text, []cid.Cid{tip.CID}, nil, bundle.Each([]chain.Block{tip.Block})))
	stranger := "0x" + strings.Repeat("1", 40)
	two := form("@a", car, "@b", jwt)
	for _, c := range []struct{ name, input, want, says string }{
		{"no roots", rootless(all[2], all[0], all[1]), "valid", ""},
		{"no roots, two tips", rootless(all[0], all[2]), "error", "lists no tip"},
		{"no roots, and junk that may be the tip", rootless(all[1], all[2], junk), "error", "lists no tip"},
		{"no roots or blocks", rootless(), "error", "lists no tip"},
		{"message", string(ucantoMessage(tip, signIn)), "valid valid", ""},
		{"empty message", string(ucantoMessage()), "error", "nothing to execute"},
		{"cut inline CAR", inline([]byte(car), multibase.Base64)[:900], "error", "cut off"},
		{"inline text", inline([]byte(jwt), multibase.Base64), "error", "something else"},
		{"list", "[" + good + ",7," + asJSON(text) + `,{"a":1}]`, "valid malformed valid malformed", "item 4: "},
		{"list in a list", "[[" + good + ",null],[]]", "valid malformed malformed", "item 1, item 2: "},
		{"empty list", "[ ]", "error", "is empty"},
		{"cut list", "[\n" + good + ",\n" + good, "error", "line 3"},
		{"list and more", "[" + good + "] x", "error", "not valid JSON"},
		{"parents in other items", asJSON([]string{b64(all[0].Data), b64(all[1].Data), good, tip.String()}), "valid valid valid valid", ""},
		{"backup in a list", asJSON([]string{backup.String(), jwt}), "malformed valid", "give it alone"},
		{"too many", "[" + strings.Repeat("1,", 5000) + "1]", "too_large", "number of items"},
		{"too deep", "[[[[[" + good + "]]]]]", "too_large", "depth"},
		{"auths", `{"session":{"topic":"a"},"auths":[` + good + "," + good + "]}", "valid valid", ""},
		{"no auths", `{"auths":[]}`, "error", "is empty"},
		{"auths twice", `{"auths":[1],"auths":[` + good + "]}", "malformed", "repeats"},
		{"auths and a message", `{"\u0061uths":[` + good + "]," + good[1:], "malformed", "unclear"},
		{"auths and a cacao", `{"auths":[` + good + `],"cacao":1}`, "malformed", "unclear"},
		{"auths and an unchecked claim", `{"auths":[` + asJSON(jwt) + `],"nonce":"1"}`, "malformed", "cannot be checked"},
		{"auths and a true claim", `{"auths":[` + good + `],"Wallet_Address":` + asJSON(strings.Split(signIn.Message, "\n")[1]) + "}", "valid", ""},
		{"auths and a claim in another spelling", `{"auths":[` + good + `],"Chain_ID":987}`, "malformed", "unsigned field"},
		{"auths and a claim in an account", `{"auths":[` + good + `],"account":{"address":"0x1"}}`, "malformed", "unsigned field"},
		{"auths and a deep claim", `{"auths":[` + good + `],"user":{"account":` + asJSON(stranger) + `}}`, "malformed", "another account"},
		{"auths and a street", `{"auths":[` + asJSON(jwt) + `],"user":{"homeAddress":"1 High St"}}`, "valid", ""},
		{"an account in brackets", form("message", signIn.Message, "signature", signIn.Signature, "user[account]", stranger), "malformed", "another account"},
		{"an account that another hides", form("message", signIn.Message, "signature", signIn.Signature, "userAddress", stranger, "userAddress", "x"), "malformed", "twice"},
		{"an account beside a file", form("@a", car, "userAddress", stranger), "malformed", "leave it out"},
		{"auths and a Message", `{"auths":[` + good + `],"Message":"x"}`, "malformed", "unclear"},
		{"auths and Auths", `{"auths":[` + good + `],"Auths":[1]}`, "malformed", "unclear"},
		{"a sign-in and Auths", `{"Auths":[1],` + good[1:], "malformed", "unclear"},
		{"a sign-in and a Cacao", `{"Cacao":{},` + good[1:], "malformed", "unclear"},
		{"auths in a checked item", `{"nonce":null,"auths":[{"auths":[1],` + good[1:] + "]}", "malformed", "unclear"},
		{"lines", jwt + "\r\n\r\nhello\r\n" + good + "\r\n" + text, "valid malformed valid valid", "line 3: "},
		{"lines that begin badly", good[:40] + "\n" + good, "malformed valid", "line 1: "},
		{"a JWT and a scrap", jwt + "\nAAAA", "valid malformed", "line 2: "},
		{"CIDs", tip.String() + "\n" + signIn.String(), "missing_proof missing_proof", ""},
		{"quoted lines", "'" + jwt + "'\n'" + jwt + "'\n'" + jwt + "'", "valid valid valid", ""},
		{"fenced lines", "```\n" + jwt + "\n" + jwt + "\n```", "valid valid", ""},
		{"as jq prints them", pretty + "\n" + pretty + "\n{}", "valid valid malformed", "line 9: "},
		{"files", form("@a", car, "submit", "Send", "@b", "hello", "@c", kit.Gzipped(car), "token", "x", "t", jwt), "valid malformed valid malformed valid", "part 3: "},
		{"sign-in fields", form("message", signIn.Message, "signature", signIn.Signature), "valid", ""},
		{"sign-in file", form("@message", signIn.Message+"\n", "signature", signIn.Signature, "@a", car), "valid valid", ""},
		{"two messages", form("message", "x", "message", signIn.Message, "signature", signIn.Signature), "malformed", "twice"},
		{"another's address", form("message", signIn.Message, "signature", signIn.Signature, "address", "0x"+strings.Repeat("1", 40)), "malformed", ""},
		{"a claim beside a file", form("@a", car, "nonce", "1"), "malformed", "leave it out"},
		{"a claim in another spelling", form("@a", car, "wallet_address", "0x1"), "malformed", "leave it out"},
		{"a claim in brackets", form("@a", car, "account[address]", "0x1"), "malformed", "leave it out"},
		{"a sign-in under other names", form("@a", car, "signedMessage", "x", "sig", "0x1"), "malformed", "leave it out"},
		{"a claim that another hides", form("message", signIn.Message, "signature", signIn.Signature, "chain_id", "987", "chain_id", "1"), "malformed", "twice"},
		{"a sign-in and brackets", form("message", signIn.Message, "signature", signIn.Signature, "message[address]", "0x1"), "malformed", "cannot be checked"},
		{"a file before a bad sign-in", form("@a", car, "message", "x", "signature", signIn.Signature), "malformed valid", "part 2: "},
		{"repeats in gzip", kit.Gzipped(strings.Repeat(jwt+"\n", 1000)), "too_large", "number of items"},
		{"form without inputs", form("submit", "Send"), "error", "is empty"},
		{"two forms", two + two, "error", "closing boundary"},
		{"gzip", kit.Gzipped(car), "valid", ""},
		{"gzip as text", b64([]byte(kit.Gzipped(good))), "valid", ""},
		{"cut gzip", kit.Gzipped(car)[:len(kit.Gzipped(car))-1], "error", "cut off"},
		{"gzip upon gzip", kit.Gzipped(kit.Gzipped(kit.Gzipped(kit.Gzipped(kit.Gzipped(car))))), "too_large", "depth"},
	} {
		if got, said := outcome(t, c.input); got != c.want || !strings.Contains(said, c.says) {
			t.Errorf("%s: got %s (%s), want %s (%s)", c.name, got, said, c.want, c.says)
		}
	}
	for size := range len(two) - len("\r\n") {
		if got, _ := outcome(t, two[:size]); got != "error" {
			t.Errorf("a form cut at %d is %s", size, got)
		}
	}
}

func TestACIDThatHoldsACARInAnyBase(t *testing.T) {
	for base := range multibase.EncodingToStr {
		if base == multibase.Identity {
			continue
		}
		for _, prefix := range []string{"", "ipfs://"} {
			if got := verdictOf(t, []byte(prefix+inline(whole(bundle.CARv1), base))); got != "valid "+tip.String() {
				t.Errorf("%s%c…: %s", prefix, base, got)
			}
		}
	}
}

func TestOneLineBreakAnywhereLeavesOneInput(t *testing.T) {
	for _, text := range []string{jwtOf(kit.App("a")), jwtOf(kit.App("a").Forger()), b64(write(bundle.CARv2, []cid.Cid{tip.CID}, kit.All(tip)[:2]...)), b64(signIn.Data)} {
		want, _ := outcome(t, text)
		for at := range len(text) {
			if got, _ := outcome(t, text[:at]+"\n"+text[at:]); got != want {
				t.Fatalf("%.10s… broken at %d is %s, not %s", text, at, got, want)
			}
		}
	}
}

func TestALineIsNeverTakenForTheTailOfAnother(t *testing.T) {
	for size := range 12 { // so that base64 ends on every boundary
		tokens := append(kit.All(tip), &kit.Token{Block: chain.BareBlock(make([]byte, size))})
		v1, v2 := write(bundle.CARv1, []cid.Cid{tip.CID}, tokens...), write(bundle.CARv2, []cid.Cid{tip.CID}, tokens...)
		for _, first := range []string{b64(v1), b64(v2), b64([]byte(kit.Gzipped(string(v2)))), inline(v1, multibase.Base64), inline(v1, multibase.Base32)} {
			for _, second := range []string{"AAAA", "{}", b64(v2[:300])} {
				if got, _ := outcome(t, first+"\n"+second); got != "valid malformed" {
					t.Errorf("%.10s… and %.10s…: %s", first, second, got)
				}
			}
		}
	}
}

func TestAnItemHasTheVerdictThatItHasAlone(t *testing.T) {
	other := kit.Line("other", 2)
	oversize := &kit.Token{Block: chain.Block{CID: signIn.CID, Data: make([]byte, 1<<20+1)}}
	relaid := strings.Replace(signIn.Message, strings.Split(signIn.Message, "\n")[1], strings.ToLower(strings.Split(signIn.Message, "\n")[1]), 1)
	wallet := kit.Wallet("bare")
	bare := "a.example wants you to sign in with your Ethereum account:\n" + wallet.DID[len(wallet.DID)-42:] +
		"\n\n\nURI: https://a.example\nVersion: 1\nChain ID: 1\nNonce: 12345678\nIssued At: 2025-01-01T00:00:00Z"
	signature := kit.Must(wallet.Key.Sign(bare))
	twins := []string{pair(bare, signature), pair(strings.Replace(bare, "\n\n\n", "\n\n", 1), signature)}
	if a, b := kit.Must(verdictsOf(t, twins[0]))[0], kit.Must(verdictsOf(t, twins[1]))[0]; a.CID != b.CID || a.Status != chain.Valid || b.Status != chain.Invalid {
		t.Fatalf("the twins should differ only in their text: %v, %v", a, b)
	}
	twin := kit.Must(chain.ParseJSON([]byte(twins[0]), chain.Options{}))
	items := append(twins, b64(twin.Data), b64(kit.CAR(&kit.Token{Block: twin})),
		pair(signIn.Message, signIn.Signature), pair(relaid, signIn.Signature), pair("hello", "0x"), `{"a":1}`, "hello",
		jwtOf(kit.App("a")), jwtOf(kit.App("b").Forger()), b64(whole(bundle.CARv1)), b64(whole(bundle.CARv2)), b64(signIn.Data),
		inline(ucantoMessage(tip, other), multibase.Base64), b64([]byte(rootless(kit.All(other)...))), kit.Line("absent", 1).String(),
	)
	alone := map[string]string{}
	for _, item := range items {
		if alone[item], _ = outcome(t, item); alone[item] == "error" {
			alone[item] = "malformed"
		}
	}
	asList := func(items []string) string {
		var values []string
		for _, item := range items {
			if item[0] != '{' {
				item = asJSON(item)
			}
			values = append(values, item)
		}
		return "[" + strings.Join(values, ",\n") + "]"
	}
	containers := []func([]string) string{
		asList,
		func(items []string) string { return asJSON(items) },
		func(items []string) string { return `{"auths":` + asList(items) + "}" },
		func(items []string) string { return strings.Join(items, "\n") },
		func(items []string) string {
			var fields []string
			for _, item := range items {
				fields = append(fields, "@file", item)
			}
			return form(fields...)
		},
	}
	random := rand.New(rand.NewPCG(12, 0))
	for round := range 500 {
		var chosen, want []string
		for range 2 + random.IntN(5) {
			item := items[random.IntN(len(items))]
			chosen, want = append(chosen, item), append(want, alone[item])
		}
		input := containers[round%len(containers)](chosen)
		if random.IntN(3) == 0 {
			input = kit.Gzipped(input)
		}
		got, said := outcome(t, input)
		if got != strings.Join(want, " ") && (got != "error" || slices.ContainsFunc(want, func(code string) bool { return code != "malformed" })) {
			t.Errorf("round %d: got %s (%s), want %s of %.30q", round, got, said, want, chosen)
		}
	}
	if got, _ := outcome(t, form("@a", string(write(bundle.CARv1, []cid.Cid{signIn.CID}, oversize)), "@b", string(whole(bundle.CARv1)))); got != "too_large valid" {
		t.Errorf("a block that was never hashed, beside the real one: %s", got)
	}
}

func TestAGzipBombIsRefusedUnexploded(t *testing.T) {
	bomb := strings.Repeat(kit.Gzipped(strings.Repeat(" ", 16<<20)), 4)
	for name, input := range map[string]string{
		"plain": bomb, "twice": kit.Gzipped(strings.Repeat(bomb, 8)), "text": b64([]byte(bomb)), "many": asJSON(slices.Repeat([]string{b64([]byte(bomb))}, 4)),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got, _ := outcome(t, input)
		runtime.ReadMemStats(&after)
		if spent := after.TotalAlloc - before.TotalAlloc; strings.Trim(strings.ReplaceAll(got, "too_large", ""), " ") != "" || spent > 32<<20 {
			t.Errorf("%s: %s, after allocating %d bytes", name, got, spent)
		}
	}
	p := kit.Must(bundle.Read(strings.NewReader(kit.Gzipped(strings.Repeat(" ", 1001))), chain.Options{Limits: chain.Limits{Input: 1000}}))
	if block := kit.Must(p.Blocks(t.Context(), p.Roots()))[0]; block.Problem.Code != chain.TooLarge {
		t.Errorf("past limits.input: %v", block.Problem)
	}
}

func containerSeeds() []string {
	good, jwt := pair(signIn.Message, signIn.Signature), jwtOf(kit.App("a"))
	return []string{
		rootless(kit.All(tip)...), string(ucantoMessage(signIn)), inline(kit.CAR(signIn), multibase.Base64), inline(kit.CAR(signIn), multibase.Base58BTC),
		"[" + good + `,1,["` + jwt + `"]]`, `{"auths":[` + good + `],"nonce":"1"}`, jwt + "\n" + good + "\n" + b64(whole(bundle.CARv2)), good + "\n" + good,
		form("@a", jwt, "message", signIn.Message, "signature", signIn.Signature), kit.Gzipped(kit.Gzipped(jwt + "\n" + tip.String())),
	}
}
