package node_test

// Release 80104f0 took "eip155:01" for another chain than "eip155:1". It imported the tokens below to make each store
// in testdata/spellings.

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var (
	padded = kit.Actor{Key: wallet.Key, DID: wallet.Key.Account("01")}

	fromPadded        = padded.Give(app, "a/kept x:")
	toPadded          = app.Give(padded, "a/kept x:")
	revokedFromPadded = padded.Give(app, "a/revoked x:")
	paddedRevocation  = padded.Revoke(revokedFromPadded)
	paddedLine        = []*kit.Token{
		rootDelegation(padded, app), app.Delegate(job, padded, "/crud"), job.Delegate(worker, padded, "/crud"),
	}
)

// rootDelegation is a UCAN 1.0 delegation that the wallet signs, as one of its DIDs.
func rootDelegation(from, to kit.Actor) *kit.Token {
	header := base64.RawStdEncoding.EncodeToString([]byte("\x34\x01\xec\x01\xe7\x01\x1b\x91\xc3\x03\x71"))
	signed := kit.DagCBOR(fmt.Sprintf(`{"h":{"/":{"bytes":%q}},"ucan/dlg@1.0.0":{"iss":%q,"sub":%[2]q,"aud":%q,`+
		`"cmd":"/crud","pol":[],"nonce":{"/":{"bytes":"AQI"}},"exp":null}}`, header, from.DID, to.DID))
	digest := crypto.Keccak256(fmt.Appendf(nil, "\x19Ethereum Signed Message:\n%d%s", len(signed), signed))
	signature := kit.Must(crypto.Sign(digest, kit.Must(crypto.ToECDSA(kit.Secret("wallet")))))
	return &kit.Token{Block: chain.BareBlock(slices.Concat([]byte{0x82, 0x58, 65}, signature, signed))}
}

func repoWithSpellings(t *testing.T) string {
	repo := filepath.Join(t.TempDir(), "repo")
	kit.Must(0, os.CopyFS(repo, os.DirFS(kit.Path("testdata", "spellings", "repo"))))
	return repo
}

func TestAnEarlierReleasesSpellingsAreStillFoundAndRevoked(t *testing.T) {
	for name, openStore := range map[string]func(t *testing.T) *node.Node{
		"repo": func(t *testing.T) *node.Node { return openIn(t, repoWithSpellings(t)) },
		"PostgreSQL": func(t *testing.T) *node.Node {
			address := kit.SharedDatabase(t)
			kit.SQL(address, string(kit.Read("spellings/postgres.sql")))
			return openIn(t, t.TempDir(), func(c *config.Config) { c.Store.URL = address })
		},
		"backup": func(t *testing.T) *node.Node {
			n := open(t)
			importBytes(n, kit.Read("spellings/backup.car"), offline)
			return n
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := openStore(t)
			expect(t, summaryOf(n, revokedFromPadded, offline), revoked)
			expect(t, summaryOf(n, paddedLine[2], offline), "valid")
			for _, id := range []string{wallet.DID, padded.DID, wallet.Key.Account("001")} {
				issued := []*kit.Token{fromPadded, revokedFromPadded, paddedRevocation, paddedLine[0]}
				expectListed(t, n, node.Query{Issuer: id}, issued...)
				expectListed(t, n, node.Query{Audience: id}, toPadded, paddedRevocation)
			}
			if report := kit.Must(n.Check(t.Context())); !report.OK || report.Repaired > 0 {
				t.Errorf("check: %+v", report)
			}
			store(t, n, wallet.Revoke(fromPadded))
			expect(t, summaryOf(n, fromPadded, offline), revoked)
		})
	}
}

func expectListed(t *testing.T, n *node.Node, query node.Query, tokens ...*kit.Token) {
	t.Helper()
	var got, want []string
	for _, listed := range kit.Must(n.List(t.Context(), query)).Tokens {
		got = append(got, listed.CID)
	}
	for _, token := range tokens {
		want = append(want, token.String())
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("%+v lists %v, want %v", query, got, want)
	}
}

func TestAPeersRevocationUnderAnEarlierReleasesKeyCounts(t *testing.T) {
	peer := listenIn(t, repoWithSpellings(t))
	asking := node.Options{Timeout: patient.Timeout, Peers: identityOf(t, peer).Addresses[:1]}
	expect(t, summaryOfWhole(listen(t), revokedFromPadded, asking), revoked)
}
