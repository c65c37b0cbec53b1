package store

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// The key spaces of format version 1. Keys are binary, since they are most of the database's size.
const (
	tokenSpace   = "/b/" // CID → block
	payloadSpace = "/d/" // CID → the block that a DagJWS signs
	rootSpace    = "/t/" // CID
	cacheSpace   = "/c/" // sequence, CID → size
	revokedSpace = "/k/" // signed key in hex → the revocation's CID
	logSpace     = "/l/" // sequence in hex → the revocation's CID
	loggedSpace  = "/v/" // the revocation's CID
	cursorSpace  = "/n/" // peer → how far its revocation log has been read
	totalsKey    = "/totals"

	// Indexes, which Check can rebuild from the tokens.
	issuerSpace   = "/i/" // hash of the principal, CID
	audienceSpace = "/a/" // hash of the principal, CID
	parentSpace   = "/p/" // hash of a link, CID
	resourceSpace = "/r/" // start of a resource, zero, CID
	expirySpace   = "/x/" // second, CID; every token has one
)

var indexSpaces = []string{issuerSpace, audienceSpace, parentSpace, resourceSpace, expirySpace}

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

func hashed(space, text string) string {
	digest := sha256.Sum256([]byte(text))
	return space + string(digest[:hashSize])
}

func principalPrefix(space, id string) string { return hashed(space, chain.Principal(id)) }
func parentPrefix(parent cid.Cid) string      { return hashed(parentSpace, parent.KeyString()) }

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
	return sequenced(expirySpace, uint64(second)^1<<63)
}

func sequenced(space string, n uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(space), n))
}

func revokedKey(key chain.SignedKey) string { return revokedSpace + hex.EncodeToString(key[:]) }
func logKey(sequence uint64) string         { return fmt.Sprintf("%s%016x", logSpace, sequence) }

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
	slices.Sort(keys)
	return slices.Compact(keys)
}
