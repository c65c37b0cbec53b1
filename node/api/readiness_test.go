package api_test

import (
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestReadinessFollowsThePeers(t *testing.T) {
	peer, relay, car := start(t), kit.StartRelay(t, 0), kit.CAR(kit.Line("ready", 2))
	peer.expect(200, "ok", "GET /readyz", nil)
	relay.Hold()
	d := start(t, func(c *config.Config) {
		c.Network.Peers = []string{relay.To(kit.Must(peer.Identity(t.Context())).Addresses[0])}
		c.Verify.MaxStaleness.Duration = time.Second
	})
	awaitStatus := func(status int) {
		kit.Eventually(t, "readiness changes", func() bool { return d.send("GET /readyz", nil).status == status })
	}
	d.expect(503, "has not taken yet", "GET /readyz", nil)
	d.expect(200, "ok", "GET /healthz", nil)
	d.expect(200, `"code":"revocations_unknown"`, "POST /v1/verify?timeout=100ms&max-staleness=1h", car)
	d.expect(200, `"revocations_as_of":null`, "POST /v1/verify?offline", car)

	relay.Mend()
	awaitStatus(200)
	d.expect(200, `"revocations_as_of":"2`, "POST /v1/verify", car)

	relay.Hold()
	awaitStatus(503)
	d.expect(503, "verify.max_staleness", "GET /readyz", nil)
	d.expect(200, `"code":"revocations_unknown"`, "POST /v1/verify?timeout=100ms", car)
	d.expect(200, `"status":"valid"`, "POST /v1/verify?max-staleness=1h", car)
}
