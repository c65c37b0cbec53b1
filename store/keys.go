package store

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// The key spaces. Keys are binary, since they are most of the database's size.
const (
	tokenSpace   = "/b/" // CID → block
	payloadSpace = "/d/" // CID → the block that a DagJWS signs
	tipSpace     = "/t/" // CID
	totalsKey    = "/totals"

	cacheSpace     = "/c/" // sequence, signed key (not in version 1), CID → size
	cachedKeySpace = "/g/" // signed key, CID of a cached token

	effectSpace  = "/e/" // "o" for own or "c" for cached, then an effect: signed key, target's length and CID, CID
	pendingSpace = "/q/" // peer's length and ID, then an effect
	logSpace     = "/l/" // sequence in hex → an own revocation's CID
	loggedSpace  = "/v/" // an own revocation's CID
	cursorSpace  = "/n/" // peer → how far its revocation log has been read
	levelKey     = "/level"
	revokedSpace = "/k/" // version 1 only: signed key in hex → the revocation's CID

	lostSpace     = "/m/" // CID of a token that damage took
	unprovenSpace = "/u/" // CID of a revocation that rests on such a token

	// Indexes, which Check can rebuild from the tokens.
	issuerSpace   = "/i/" // hash of the principal, CID
	audienceSpace = "/a/" // hash of the principal, CID
	parentSpace   = "/p/" // hash of a link, CID
	resourceSpace = "/r/" // start of a resource, zero, CID
	expirySpace   = "/x/" // second, CID; every token has one
	upwardSpace   = "/w/" // hashes of a UCAN 1.0 delegation's audience, subject and issuer, CID
	downwardSpace = "/f/" // hashes of its issuer and subject, CID

	lineSpace = "/h/" // hashes of its audience and of a subject whose valid line it was found on, CID
)

var indexSpaces = []string{issuerSpace, audienceSpace, parentSpace, resourceSpace, expirySpace, upwardSpace, downwardSpace}

const (
	// An index only narrows a search, and each hit is checked against the token, so it can be brief.
	hashSize        = 8
	indexedResource = 256
	// lengthFlag marks the byte after a CID that gives its length. It also keeps a key from ending in
	// a slash, which go-datastore forbids.
	lengthFlag = 0x80
)

func fitsKey(c cid.Cid) bool { return c.Defined() && c.ByteLen() < lengthFlag }

func cidKey(prefix string, c cid.Cid) string {
	return prefix + c.KeyString() + string([]byte{lengthFlag | byte(c.ByteLen())})
}

// cidOf returns the CID that a key ends in, or cid.Undef.
func cidOf(key string) cid.Cid {
	end := len(key) - 1
	c, _ := cid.Cast([]byte(key[max(end-int(key[end]&^lengthFlag), 0):end]))
	return c
}

func hashedPrefix(space, text string) string {
	digest := sha256.Sum256([]byte(text))
	return space + string(digest[:hashSize])
}

func principalPrefix(space, id string) string { return hashedPrefix(space, chain.Principal(id)) }
func parentPrefix(parent cid.Cid) string      { return hashedPrefix(parentSpace, parent.KeyString()) }

func resourcePrefix(resource string) string {
	return resourceSpace + resource[:min(len(resource), indexedResource)]
}

func resourceKey(resource string, c cid.Cid) string {
	return cidKey(resourcePrefix(resource)+"\x00", c)
}

// expiryPrefix sorts by time, with the tokens that never expire last.
func expiryPrefix(expires *time.Time) string {
	second := int64(math.MaxInt64)
	if expires != nil {
		second = expires.Unix()
	}
	return sequencePrefix(expirySpace, uint64(second)^1<<63)
}

func sequencePrefix(space string, n uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(space), n))
}

func logKey(sequence uint64) string { return fmt.Sprintf("%s%016x", logSpace, sequence) }

func cachedKeyPrefix(key chain.SignedKey) string { return cachedKeySpace + string(key[:]) }

// signedKeyIn returns that of a cache entry, or zero if it has none.
func signedKeyIn(entry string) (key chain.SignedKey) {
	if between := entry[len(sequencePrefix(cacheSpace, 0)) : len(entry)-cidOf(entry).ByteLen()-1]; len(between) == len(key) {
		copy(key[:], between)
	}
	return key
}

// unknownRevocation stands for a revocation whose CID damage took, and whose effect it left.
var unknownRevocation = cid.MustParse("bafkqaaa")

const ownEffects, cachedEffects = effectSpace + "o", effectSpace + "c"

func effectKey(r chain.Revocation, isCached bool) string {
	if isCached {
		return appendEffect(cachedEffects, r)
	}
	return appendEffect(ownEffects, r)
}

func effectIn(key string) (r chain.Revocation, isCached bool) {
	return parseEffect(key[len(ownEffects):]), key[:len(cachedEffects)] == cachedEffects
}

func pendingKey(p Pending) string {
	return appendEffect(pendingSpace+string([]byte{byte(len(p.Peer))})+p.Peer, p.Revocation)
}

func pendingIn(key string) Pending {
	size, rest := key[len(pendingSpace)], key[len(pendingSpace)+1:]
	return Pending{parseEffect(rest[size:]), rest[:size]}
}

func appendEffect(prefix string, r chain.Revocation) string {
	if !fitsKey(r.Target) {
		r.Target = cid.Undef
	}
	return cidKey(prefix+string(r.Key[:])+string([]byte{byte(r.Target.ByteLen())})+r.Target.KeyString(), r.By)
}

func parseEffect(text string) (r chain.Revocation) {
	rest := text[copy(r.Key[:], text):]
	r.Target, _ = cid.Cast([]byte(rest[1 : 1+rest[0]])) // undefined if it is empty
	r.By = cidOf(text)
	return r
}

// indexKeys returns all of a token's index entries.
func indexKeys(t *chain.Token) []string {
	keys := append(make([]string, 0, 4+len(t.Links())),
		cidKey(expiryPrefix(t.Expires), t.CID), cidKey(principalPrefix(issuerSpace, t.Issuer), t.CID))
	if t.Audience != "" {
		keys = append(keys, cidKey(principalPrefix(audienceSpace, t.Audience), t.CID))
	}
	for _, link := range t.Links() {
		keys = append(keys, cidKey(parentPrefix(link), t.CID))
	}
	for i, grant := range t.Grants {
		if i == 0 || grant.Resource != t.Grants[i-1].Resource {
			keys = append(keys, resourceKey(grant.Resource, t.CID))
		}
	}
	keys = append(keys, delegationKeys(t)...)
	slices.Sort(keys)
	return slices.Compact(keys)
}
