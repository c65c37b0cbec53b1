package bundle_test

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	car "github.com/ipld/go-car/v2"
	"github.com/multiformats/go-multibase"
	"golang.org/x/text/encoding/unicode"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

var tip = kit.Line("bundle", 3)

func write(format bundle.Format, roots []cid.Cid, tokens ...*kit.Token) []byte {
	var blocks []chain.Block
	for _, t := range tokens {
		blocks = append(blocks, t.Block)
	}
	var out bytes.Buffer
	kit.Must(0, bundle.Write(&out, format, roots, bundle.Each(blocks)))
	return out.Bytes()
}

func whole(format bundle.Format) []byte { return write(format, []cid.Cid{tip.CID}, kit.All(tip)...) }

// read hides that the input is in memory, as a pipe would.
func read(input []byte) (*bundle.Presentation, error) {
	return bundle.Read(io.MultiReader(bytes.NewReader(input)), chain.Options{})
}

func verdictOf(t *testing.T, input []byte) string {
	p, err := read(input)
	if err != nil {
		return err.Error()
	}
	verdict := kit.Must(chain.Verify(t.Context(), p, p.Roots()[0], chain.Options{At: kit.Now}))
	return kit.Summary(verdict) + " " + verdict.CID
}

func TestEveryFormOfAnInputGivesOneVerdict(t *testing.T) {
	root := kit.All(tip)[2]
	jwt := kit.App("a").JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.9.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%[1]q,"exp":null,"att":[]}`, kit.App("a").DID))
	signIn := kit.Must(json.MarshalIndent(map[string]string{"message": root.Message, "signature": root.Signature}, "", "  "))
	texts := map[string]*kit.Token{string(whole(bundle.Text)): tip, string(jwt.Data): jwt, string(signIn): root}
	for want, binaries := range map[*kit.Token][][]byte{tip: {whole(bundle.CARv1), whole(bundle.CARv2)}, root: {root.Data, signIn}} {
		for _, data := range binaries {
			if got := verdictOf(t, data); got != "valid "+want.String() {
				t.Errorf("%.20q: %s", data, got)
			}
			for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding, base64.URLEncoding, base64.RawURLEncoding} {
				texts[encoding.EncodeToString(data)] = want
			}
			texts[hex.EncodeToString(data)] = want
		}
	}
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			return kit.Must(unicode.UTF16(order, mark).NewEncoder().String(text + "\r\n"))
		}
	}
	for name, save := range map[string]func(string) string{
		"as it is":    func(text string) string { return text },
		"padded":      func(text string) string { return " \t\n" + text + "\u00a0\u200b\n\n" },
		"CRLF":        func(text string) string { return strings.ReplaceAll(text+"\n", "\n", "\r\n") },
		"marked":      func(text string) string { return "\ufeff" + text },
		"UTF-16LE":    wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":    wide(unicode.BigEndian, unicode.UseBOM),
		"no mark":     wide(unicode.LittleEndian, unicode.IgnoreBOM),
		"JSON string": func(text string) string { return string(kit.Must(json.Marshal(text))) },
		"quoted":      func(text string) string { return "'" + text + "'\n" },
		"typeset":     func(text string) string { return "“" + text + "”" },
		"fenced":      func(text string) string { return "```json\n" + text + "\n```\n" },
		"wrapped": func(text string) string {
			if text[0] == '{' {
				return text
			}
			return "Bearer " + regexp.MustCompile(".{64}").ReplaceAllString(text, "$0\r\n  ")
		},
	} {
		for text, want := range texts {
			if got := verdictOf(t, []byte(save(text))); got != "valid "+want.String() {
				t.Errorf("%s, %.20q: %s", name, text, got)
			}
		}
	}
}

func TestACIDInAnySpelling(t *testing.T) {
	for _, base := range []multibase.Encoding{multibase.Base32, multibase.Base32Upper, multibase.Base58BTC, multibase.Base36, multibase.Base64url, multibase.Base64, multibase.Base16} {
		for _, prefix := range []string{"", "ipfs://", "/ipfs/"} {
			p, err := read([]byte(prefix + kit.Must(tip.CID.StringOfBase(base)) + "\n"))
			if err != nil || !p.IsReference() || p.Roots()[0] != tip.CID {
				t.Errorf("%s%c…: %v", prefix, base, err)
			}
		}
	}
}

func TestEachDamageHasItsOwnMessage(t *testing.T) {
	car, parents := whole(bundle.CARv1), kit.All(tip)[1:]
	flipped := bytes.Clone(car)
	flipped[len(flipped)-1] ^= 1
	text := whole(bundle.Text)
	for says, input := range map[string][]byte{
		"inside its header":          car[:20],
		"inside a block":             car[:len(car)-1],
		"inside its data":            whole(bundle.CARv2)[:200],
		"does not hash to its CID":   flipped,
		"lists no tip":               write(bundle.CARv1, []cid.Cid{}, tip, parents[1]),
		"does not hold its block":    write(bundle.CARv1, []cid.Cid{tip.CID}, parents...),
		"where a block should begin": append(bytes.Clone(car), 0, 0, 0),
		"is no presentation":         []byte("Dear all,\nplease find the token attached."),
		"is empty":                   []byte("\ufeff\r\n"),
		"is compressed":              []byte("\x1f\x8b\x08"),
		"altered as if it were text": bytes.ToValidUTF8(car, []byte("?")),
		"has a stray character":      slices.Concat(text[:200], []byte("…"), text[200:]),
		"without its signature":      []byte(parents[1].Message),
		"not valid JSON: line 2":     []byte("{\n“h”: 1}"),
		"line 2 of the JSON is not":  []byte("{\n\"message\": \"caf\xe9\"}"),
		"the JSON is no CACAO":       []byte(`{"name": "package"}`),
	} {
		if _, err := read(input); !errors.Is(err, bundle.ErrUnreadable) || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestNothingAfterACARv2IsDropped(t *testing.T) {
	var others []*kit.Token
	for i := range 60 { // past what is read into memory
		others = append(others, kit.All(kit.Line(strconv.Itoa(i), 4))...)
	}
	for _, indexed := range [][]byte{whole(bundle.CARv2), write(bundle.CARv2, []cid.Cid{tip.CID}, append(kit.All(tip), others...)...)} {
		const indexOffsetAt = 43
		bare := bytes.Clone(indexed[:binary.LittleEndian.Uint64(indexed[indexOffsetAt:])])
		clear(bare[indexOffsetAt:][:8])
		for _, first := range [][]byte{indexed, bare} {
			for _, second := range [][]byte{whole(bundle.CARv1), whole(bundle.CARv2), tip.Data, append(make([]byte, 5000), 1)} {
				if _, err := read(slices.Concat(first, second)); !errors.Is(err, bundle.ErrUnreadable) || !strings.Contains(err.Error(), "stray bytes after its end") {
					t.Errorf("%d bytes and then %d: %v", len(first), len(second), err)
				}
			}
		}
		for size := len(bare); size < len(bare)+60; size++ {
			for _, second := range [][]byte{whole(bundle.CARv1), whole(bundle.CARv2)} {
				if _, err := read(slices.Concat(indexed[:size], second)); !errors.Is(err, bundle.ErrUnreadable) {
					t.Errorf("after %d bytes of an index: %v", size-len(bare), err)
				}
			}
		}
		for _, input := range [][]byte{indexed, bare, indexed[:len(indexed)-1], slices.Concat(indexed, []byte(" \r\n")), slices.Concat(bare, make([]byte, 5000))} {
			if got := verdictOf(t, input); got != "valid "+tip.String() {
				t.Errorf("%d bytes are %s", len(input), got)
			}
		}
	}
}

func TestNoCutCARIsValid(t *testing.T) {
	car := whole(bundle.CARv1)
	for size := range len(car) {
		if got := verdictOf(t, car[:size]); strings.HasPrefix(got, "valid") || size > 4 && !strings.Contains(got, "cut off") && !strings.HasPrefix(got, "incomplete") {
			t.Errorf("cut at %d: %s", size, got)
		}
	}
}

func TestASessionsSeedIsNeverRepeated(t *testing.T) {
	session := kit.Must(base64.RawURLEncoding.DecodeString(strings.TrimRight(string(kit.Read("corpus/peers/ceramic/serialized.b64")), "=\n")))
	seed := session[len(`{"sessionKeySeed":"`):][:12]
	for size := range len(session) + 1 {
		p, err := read([]byte(base64.RawURLEncoding.EncodeToString(session[:size])))
		said := fmt.Sprint(err)
		if err == nil {
			said = fmt.Sprintf("%q", kit.Must(p.Blocks(t.Context(), p.Roots()))[0].Data)
		}
		if strings.Contains(said, string(seed)) || size == len(session) && err != nil {
			t.Fatalf("cut at %d: %s", size, said)
		}
	}
}

func TestALongStreamIsSpooledAndABackupListsPastOnePage(t *testing.T) {
	var roots []cid.Cid
	var blocks []chain.Block
	for i := range 20000 {
		blocks = append(blocks, chain.BareBlock(fmt.Appendf(nil, "%0500d", i)))
		roots = append(roots, blocks[i].CID)
	}
	var out bytes.Buffer
	kit.Must(0, bundle.WriteBackup(&out, bundle.CARv1, roots[2:], roots[:2], bundle.Each(blocks)))
	t.Setenv("TMPDIR", t.TempDir())
	p := kit.Must(read(out.Bytes()))
	others, isBackup := p.Backup()
	last := kit.Must(p.Blocks(t.Context(), roots[len(roots)-1:]))
	if !isBackup || !slices.Equal(p.Roots(), roots[2:]) || !slices.Equal(others, roots[:2]) || !last[0].IsIntact() || p.Unused() != len(roots)-1 {
		t.Errorf("read back %d roots, %d others and %d unused blocks", len(p.Roots()), len(others), p.Unused())
	}
	if header := out.Bytes()[0]; header > 100 {
		t.Errorf("the header takes %d bytes or more", header)
	}
	if err := p.Close(); err != nil || len(kit.Must(os.ReadDir(os.TempDir()))) > 0 {
		t.Errorf("closing left a file, or failed: %v", err)
	}
}

func TestPublicCARs(t *testing.T) {
	type link struct {
		CID string `json:"/"`
	}
	for _, name := range []string{"ipld/carv1-basic", "ipld/carv2-basic"} {
		want := kit.PublicJSON[struct {
			Header struct{ Roots []link }
			Blocks []struct {
				CID                      link
				BlockOffset, BlockLength int
			}
		}](t, name+".json")
		data := kit.Public(t, name+".car")
		p := kit.Must(read(data))
		if len(p.Roots()) != len(want.Header.Roots) || p.Roots()[0].String() != want.Header.Roots[0].CID || p.Unused() != len(want.Blocks) {
			t.Errorf("%s has the roots %v and %d blocks", name, p.Roots(), p.Unused())
		}
		for _, block := range want.Blocks {
			got := kit.Must(p.Blocks(t.Context(), []cid.Cid{cid.MustParse(block.CID.CID)}))
			if len(got) != 1 || !bytes.Equal(got[0].Data, data[block.BlockOffset:][:block.BlockLength]) {
				t.Errorf("%s: the block %s is %v", name, block.CID, got)
			}
		}
	}
	for _, name := range []string{"key-ecdsa-p256", "key-ed25519", "key-webauthn", "pkh-ethereum", "pkh-solana"} {
		if p, err := read(kit.Public(t, "rust-ceramic/"+name+".car")); err != nil || p.Unused() < 5 {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	var backup bytes.Buffer
	kit.Must(0, bundle.WriteBackup(&backup, bundle.CARv1, []cid.Cid{tip.CID}, nil, bundle.Each([]chain.Block{tip.Block})))
	for _, seed := range [][]byte{
		whole(bundle.CARv1), whole(bundle.CARv2), whole(bundle.Text), backup.Bytes(), tip.Data, []byte(`"ipfs://` + tip.String() + `"`),
		kit.Read("corpus/peers/ucan09/archive-depth-1.car"), kit.Read("corpus/chains/car/text-utf16.txt"), []byte("```\neyJhIjoxfQ.e30.\n```"),
	} {
		f.Add(seed)
	}
	for _, seed := range containerSeeds() {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		bound := cost.Watch(t, len(input))
		p, err := read(input)
		if err != nil {
			if !errors.Is(err, bundle.ErrUnreadable) {
				t.Fatalf("the error is not blamed on the input: %v", err)
			}
			return
		}
		bound.Add(int(p.Size()) - len(input))
		if reader, err := car.NewBlockReader(bytes.NewReader(input)); err == nil && reader.Version == 1 {
			for block, err := reader.Next(); !errors.Is(err, io.EOF); block, err = reader.Next() {
				if err != nil || !bytes.Equal(kit.Must(p.Blocks(t.Context(), []cid.Cid{block.Cid()}))[0].Data, block.RawData()) {
					t.Fatalf("go-car reads the blocks otherwise: %v", err)
				}
			}
		}
		if _, isBackup := p.Backup(); len(p.Roots()) == 0 && !isBackup {
			t.Fatal("there is neither a root nor an error")
		}
		_, notCAR := car.NewBlockReader(bytes.NewReader(input)) // other inputs may list CIDs
		for _, root := range p.Roots() {
			found := kit.Must(p.Blocks(t.Context(), []cid.Cid{root}))
			if len(found) == 0 && notCAR == nil || len(found) > 0 && found[0].Problem == nil && !found[0].IsIntact() {
				t.Fatalf("the root %s has the blocks %v", root, found)
			}
		}
	})
}
