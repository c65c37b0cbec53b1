package node_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/boxo/bitswap/message"
	bitswap "github.com/ipfs/boxo/bitswap/network"
	"github.com/ipfs/boxo/bitswap/network/bsnet"
	blocks "github.com/ipfs/go-block-format"
	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-msgio"
	"go.uber.org/goleak"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// scripted is a bitswap peer that answers each want as its script says.
type scripted struct {
	host    host.Host
	layer   bitswap.BitSwapNetwork
	script  func(p *scripted, want cid.Cid, reply message.BitSwapMessage)
	cancels atomic.Int32
}

func startScripted(t *testing.T, script func(*scripted, cid.Cid, message.BitSwapMessage)) *scripted {
	p := &scripted{host: startHost(t), script: script}
	p.layer = bsnet.NewFromIpfsHost(p.host)
	p.layer.Start(p)
	t.Cleanup(p.layer.Stop)
	return p
}

func (p *scripted) ReceiveMessage(ctx context.Context, from peer.ID, received message.BitSwapMessage) {
	reply := message.New(false)
	for _, want := range received.Wantlist() {
		if want.Cancel {
			p.cancels.Add(1)
		} else {
			p.script(p, want.Cid, reply)
		}
	}
	if !reply.Empty() {
		_ = p.layer.SendMessage(ctx, from, reply)
	}
}

func (*scripted) ReceiveError(error)       {}
func (*scripted) PeerConnected(peer.ID)    {}
func (*scripted) PeerDisconnected(peer.ID) {}

func send(reply message.BitSwapMessage, c cid.Cid, data []byte) {
	reply.AddBlock(kit.Must(blocks.NewBlockWithCid(data, c)))
}

func serving(tokens ...*kit.Token) func(*scripted, cid.Cid, message.BitSwapMessage) {
	source := kit.Holding(tokens...)
	return func(_ *scripted, want cid.Cid, reply message.BitSwapMessage) {
		if block, ok := source[want]; ok {
			send(reply, want, block.Data)
		} else {
			reply.AddDontHave(want)
		}
	}
}

func stalling(*scripted, cid.Cid, message.BitSwapMessage) {}

func configured(hosts ...host.Host) func(*config.Config) {
	return func(c *config.Config) {
		for _, h := range hosts {
			c.Network.Peers = append(c.Network.Peers, addressOfHost(h))
		}
	}
}

// expectNoLeak checks, after the test's other clean-ups, that it left no goroutine.
func expectNoLeak(t *testing.T) {
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() {
		kit.Eventually(t, "every goroutine ends", func() bool {
			err := goleak.Find(before, goleak.IgnoreAnyFunction("github.com/libp2p/go-flow-metrics.(*sweeper).run"))
			if err != nil {
				t.Log(err)
			}
			return err == nil
		})
	})
}

func TestHostilePeers(t *testing.T) {
	tip, junk, endless := kit.Line("wanted", 4), kit.Line("junk", 1), kit.Line("endless", 400)
	forged := app.Give(job, "a/b x:", wallet.Forger().Give(app, "a/b x:"))
	brief := node.Options{Timeout: 700 * time.Millisecond}
	for name, c := range map[string]struct {
		script  func(*scripted, cid.Cid, message.BitSwapMessage)
		tip     *kit.Token
		options node.Options
		want    string
		stored  int64
	}{
		"wrong bytes": {func(_ *scripted, want cid.Cid, reply message.BitSwapMessage) { send(reply, want, junk.Data) }, tip, brief, "incomplete missing_proof", 0},
		"unwanted blocks": {func(p *scripted, want cid.Cid, reply message.BitSwapMessage) {
			send(reply, junk.CID, junk.Data)
			serving(tip)(p, want, reply)
		}, tip, patient, "valid", 4},
		"stalls": {stalling, tip, brief, "incomplete missing_proof", 0},
		"vanishes in mid-chain": {func(p *scripted, want cid.Cid, reply message.BitSwapMessage) {
			if serving(tip)(p, want, reply); want == kit.All(tip)[2].CID {
				reply.Reset(false)
				go p.host.Close() //nolint:errcheck // It is closed again by the clean-up.
			}
		}, tip, patient, "incomplete missing_proof", 2},
		"an endless chain": {serving(endless), endless, patient, "invalid too_large", 0},
		"a forged parent":  {serving(forged), forged, patient, "invalid bad_signature", 1},
	} {
		t.Run(name, func(t *testing.T) {
			expectNoLeak(t)
			n := listen(t, configured(startScripted(t, c.script).host))
			if expect(t, summaryOf(n, c.tip, c.options), c.want); n.Stats().Store.Tokens != c.stored {
				t.Errorf("%d tokens were stored, want %d", n.Stats().Store.Tokens, c.stored)
			}
		})
	}
}

func TestAStallingPeerHoldsUpNobodyAndIsToldToCancel(t *testing.T) {
	expectNoLeak(t)
	line := kit.Line("served", 4)
	// Nobody has the spare proof, and the stalling peer will never say so.
	tip := kit.App("served/3").Give(job, "crud/read https://files.example.com/served/; exp=876000", line, kit.Line("spare", 1))
	tip.Links = tip.Links[:1]
	silent := startScripted(t, stalling)
	n := listen(t, configured(silent.host, startScripted(t, serving(tip)).host))
	expect(t, summaryOf(n, tip, patient), "valid !unused_proof")
	kit.Eventually(t, "the want is cancelled", func() bool { return silent.cancels.Load() > 0 })
}

func TestVerdictsLeaveNoGoroutineInARunningNode(t *testing.T) {
	silent := startScripted(t, stalling)
	n := listen(t, configured(silent.host))
	ask := func(i int) {
		expect(t, summaryOf(n, kit.Line(fmt.Sprint(i), 1), node.Options{Timeout: 20 * time.Millisecond}), "incomplete missing_proof")
	}
	ask(0)
	kit.Eventually(t, "the stream is open", func() bool { return silent.cancels.Load() > 0 })
	expectNoLeak(t)
	for i := range 20 {
		ask(i)
	}
}

// fakeLog answers the revocation protocol with one entry, and records the cursors that it is asked from.
func fakeLog(h host.Host, entry *kit.Token, cursors chan<- string) {
	h.SetStreamHandler("/cacaonode/revocations/1.0.0", func(stream network.Stream) {
		reader, writer := msgio.NewVarintReader(stream), msgio.NewVarintWriter(stream)
		for question, err := reader.ReadMsg(); err == nil; question, err = reader.ReadMsg() {
			answer := kit.Must(json.Marshal(map[string][]byte{"bundle": kit.CAR(entry)}))
			if cursor, lists := strings.CutPrefix(string(question), `{"after":`); lists {
				if cursors <- cursor; cursor == `""}` {
					answer = fmt.Appendf(nil, `{"entries":[{"cid":{"/":%q},"cursor":"one"}]}`, entry)
				}
			}
			_ = writer.WriteMsg(answer)
		}
	})
}

func TestAConfiguredPeersRevocationIsVerifiedAndNotAskedForTwice(t *testing.T) {
	target := app.Give(job, "a/b x:")
	for entry, stored := range map[*kit.Token]int64{app.Revoke(target): 2, app.Forger().Revoke(target): 0, job.Revoke(target): 0, target: 0} {
		repo, h, cursors := t.TempDir(), startHost(t), make(chan string, 16)
		fakeLog(h, entry, cursors)
		n := listenIn(t, repo, configured(h))
		kit.Eventually(t, "the log is read", func() bool { return !n.Stats().CaughtUp.IsZero() })
		if n.Stats().Store.Tokens != stored {
			t.Errorf("%d tokens were stored, want %d", n.Stats().Store.Tokens, stored)
		}
		kit.Must(0, n.Close())
		for len(cursors) > 0 {
			<-cursors
		}
		listenIn(t, repo, configured(h))
		expect(t, <-cursors, `"one"}`)
	}
}
