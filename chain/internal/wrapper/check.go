package wrapper

// A backend may read the account, the nonce or the sign-in itself from any part of the body that it passed on. So every
// value in the body is compared with what was signed, whether or not a known product puts anything there. The work is
// bounded by the body's size: a text may decode to only so many times its length.

import (
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/suite/solana"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const (
	mostRepeats  = 64 // each costs as much as the signed field is long
	workPerByte  = 16 // how much one text may decode to, in all
	innerNesting = 32 // of JSON inside a text
)

// Signed is the sign-in that a body is held to.
type Signed struct {
	siwx.Message
	Signature []byte
	// Texts yields those that may have been signed, likeliest first.
	Texts iter.Seq[string]
}

// checker holds one body to one sign-in.
type checker struct {
	signed    Signed
	account   did.Account
	principal string
	site      string
	repeats   int
	mentions  int      // of the signer, under keys that mean the signer
	room      int      // for what the present text decodes to
	texts     []string // those that every sign-in so far could be; nil until one is met
}

// place is where in a body a value stands.
type place struct {
	key       string // the nearest one, as it is written
	name      string // that key as nameOf gives it
	signerKey string // the nearest that means the signer, if any does
	depth     int
	isDecoded bool // it was found inside a text
	isOpaque  bool // it was encoded as more than JSON, so only whole sign-ins count in it
	isListed  bool // it follows the signer in a wallet's list of accounts, so it may be any account
}

// Check refuses a body that says something else than what was signed. If the body holds the sign-in, Check returns
// those of signed.Texts that each copy could be, and one of these must be the text that was signed.
func Check(body value.Value, signed Signed) (texts []string, err error) {
	c := checker{signed: signed, principal: did.Principal(signed.Issuer), site: siwx.Site(signed.Domain)}
	c.account, _ = did.ParseAccount(signed.Issuer)
	for _, message := range messagesIn(body) {
		if err := c.checkMessage(message); err != nil {
			return nil, err
		}
	}
	if err := c.visit(body, place{}); err != nil {
		return nil, err
	}
	return c.texts, nil
}

// Mentions reports whether a body has anything that [Check] would compare with a sign-in.
func Mentions(body value.Value) bool {
	_, err := Check(body, Signed{Texts: slices.Values([]string{})})
	return err != nil
}

// checkMessage is for a key under which a known product puts the sign-in. An object there must give the whole text.
func (c *checker) checkMessage(message value.Value) error {
	if !isSignIn(message) {
		return nil
	}
	var schema value.Schema
	texts := textsIn(&schema, message)
	if schema.Err != nil {
		return otherSignIn(message.Key)
	}
	return c.narrow(message.Key, texts...)
}

// narrow keeps the texts that a copy of the sign-in could be.
func (c *checker) narrow(key string, possible ...string) error {
	if c.texts == nil {
		c.texts = slices.Collect(c.signed.Texts)
	}
	c.texts = slices.DeleteFunc(c.texts, func(text string) bool { return !slices.Contains(possible, text) })
	if len(c.texts) == 0 {
		return otherSignIn(key)
	}
	return nil
}

func otherSignIn(key string) error {
	return fault.Malformed.Errorf("the JSON holds two sign-ins that differ; one is under %s", fault.Quote(key))
}

func encodedTooOften(key string) error {
	return fault.TooLarge.Errorf("the field %s is encoded too many times over to be checked", fault.Quote(key))
}

func (c *checker) visit(v value.Value, at place) error {
	if at.signerKey != "" && !at.isOpaque && !at.isListed {
		if err := c.checkSigner(v, at); err != nil {
			return err
		}
	}
	if content := asBytes(v); content.Kind == value.String || content.Kind == value.Bytes {
		if err := c.visitText(content.Text, at); err != nil {
			return err
		}
	}
	isFields := hasSignInFields(v)
	if isFields && at.depth > 0 {
		if !c.hasFields(v) {
			return otherSignIn(at.key)
		}
		if err := c.countRepeat(); err != nil {
			return err
		}
	}
	isAccountList := v.Kind == value.List && mayListAccounts(at.name)
	mentionsBefore := c.mentions
	for _, item := range v.Items {
		inner := at
		inner.depth++
		if isAccountList && c.mentions > mentionsBefore { // an earlier account would have been refused
			inner.isListed = true
		}
		if v.Kind == value.Map {
			inner = inner.under(item.Key)
			if isFields && c.isSignedField(item) { // what was signed may hold anything
				continue
			}
			if err := c.checkClaim(item, inner); err != nil {
				return err
			}
		}
		if err := c.visit(item, inner); err != nil {
			return err
		}
	}
	return nil
}

func (p place) under(key string) place {
	p.key = key
	p.name = nameOf(key)
	if slices.ContainsFunc(namesIn(key), meansSigner) {
		p.signerKey = key
	}
	return p
}

// visitText looks for a sign-in in text or bytes, and in whatever they decode to.
func (c *checker) visitText(text string, at place) error {
	if !at.isDecoded {
		c.room = workPerByte * len(text)
	}
	c.room -= len(text)
	if c.room < 0 {
		return encodedTooOften(at.key)
	}
	at.isDecoded = true
	if solana.IsEnvelope([]byte(text)) {
		return c.checkEnvelope([]byte(text), at)
	}
	if isJSON(text) {
		inner, err := decodeInnerJSON(text)
		if err != nil { // other decoders would read it
			return fault.Malformed.Errorf("the JSON inside the field %s cannot be checked: %v", fault.Quote(at.key), err)
		}
		return c.visit(inner, at)
	}
	if readsAsSignIn(text) {
		return c.narrow(at.key, text)
	}
	for issuer := range issuersInCBOR(text) {
		if err := c.countRepeat(); err != nil {
			return err
		}
		if did.Principal(issuer) != c.principal {
			return otherSignIn(at.key)
		}
	}
	decodings, err := decodingsOf(text)
	if err != nil {
		return fmt.Errorf("the field %s cannot be checked: %w", fault.Quote(at.key), err)
	}
	at.isOpaque = true
	for _, decoded := range decodings {
		if err := c.visitText(decoded, at); err != nil {
			return err
		}
	}
	return nil
}

func isJSON(text string) bool {
	text = strings.TrimLeft(text, " \t\r\n")
	return text != "" && strings.IndexByte(`{["`, text[0]) >= 0 && json.Valid([]byte(text))
}

// decodeInnerJSON reads a lone surrogate, which JSON.stringify writes for a cut emoji, as U+FFFD. A repeated key is
// still refused, since decoders differ in which of its values they keep.
func decodeInnerJSON(text string) (value.Value, error) {
	mended := jsontext.Value(text)
	if err := mended.Format(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)); err != nil {
		return value.Value{}, err
	}
	return value.DecodeJSON(mended, innerNesting)
}

// checkEnvelope holds an envelope to the signature. A block keeps only the text, and its check accepts a signature
// over the bare text or over any envelope that it can rebuild, so it would pass an envelope that names another key.
func (c *checker) checkEnvelope(envelope []byte, at place) error {
	if err := cmp.Or(c.countRepeat(), c.narrow(at.key, string(solana.Unwrap(envelope)))); err != nil {
		return err
	}
	if c.account.Namespace != "solana" || solana.SignedInstead(c.account, envelope, c.signed.Signature) {
		return fault.Malformed.Errorf("the Solana envelope in the field %s is not what was signed", fault.Quote(at.key))
	}
	return nil
}

func (c *checker) countRepeat() error {
	c.repeats++
	if c.repeats > mostRepeats {
		return fault.Malformed.Errorf("the JSON repeats the sign-in's fields more than %d times", mostRepeats)
	}
	return nil
}
