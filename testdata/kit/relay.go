package kit

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Relay is a TCP link on loopback that can be slow, silent or broken. Peers that have met know each other's
// own addresses, so after a cut they go round it unless something else stops them.
type Relay struct {
	listener net.Listener
	delay    time.Duration // each way
	bytes    atomic.Int64
	tasks    sync.WaitGroup

	mutex         sync.Mutex
	changed       *sync.Cond
	target        string
	wrap          func(dialler, target net.Conn) (net.Conn, net.Conn)
	isHeld, isCut bool
	open          map[net.Conn]bool
}

// StartRelay returns a relay that leads nowhere yet, and is closed at the end of the test.
func StartRelay(t testing.TB, roundTrip time.Duration) *Relay {
	r := &Relay{listener: Must(net.Listen("tcp", "127.0.0.1:0")), delay: roundTrip / 2, open: map[net.Conn]bool{}}
	r.changed = sync.NewCond(&r.mutex)
	r.tasks.Go(func() {
		for dialler, err := r.listener.Accept(); err == nil; dialler, err = r.listener.Accept() {
			r.tasks.Go(func() { r.join(dialler) })
		}
	})
	t.Cleanup(func() {
		Must(0, r.listener.Close())
		r.Cut()
		r.tasks.Wait()
	})
	return r
}

// Address returns the multiaddr by which a peer is dialled through the relay.
func (r *Relay) Address(peerID string) string {
	return fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", r.listener.Addr().(*net.TCPAddr).Port, peerID)
}

// To sends new connections to /ip4/127.0.0.1/tcp/PORT/p2p/ID, and returns the address to dial instead.
func (r *Relay) To(address string) string {
	port, peerID, _ := strings.Cut(strings.TrimPrefix(address, "/ip4/127.0.0.1/tcp/"), "/p2p/")
	r.update(func() { r.target = "127.0.0.1:" + port })
	return r.Address(peerID)
}

// ToPort sends new connections to any server on loopback, and returns the HOST:PORT to dial instead.
func (r *Relay) ToPort(port string) string {
	r.update(func() { r.target = "127.0.0.1:" + port })
	return r.listener.Addr().String()
}

// Wrap puts a layer on both sides of each new connection.
func (r *Relay) Wrap(wrap func(dialler, target net.Conn) (net.Conn, net.Conn)) {
	r.update(func() { r.wrap = wrap })
}

// Hold makes the relay a black hole: connections stay open, and nothing arrives until it is mended.
func (r *Relay) Hold() { r.update(func() { r.isHeld = true }) }

// Cut drops every connection, and each new one.
func (r *Relay) Cut() {
	r.update(func() {
		for c := range r.open {
			_ = c.Close() // its other end may have done so
		}
		clear(r.open)
		r.isCut = true
	})
}

// Mend undoes Hold and Cut.
func (r *Relay) Mend() { r.update(func() { r.isHeld, r.isCut = false, false }) }

// Bytes counts what has entered the relay, both ways.
func (r *Relay) Bytes() int64 { return r.bytes.Load() }

func (r *Relay) update(change func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	change()
	r.changed.Broadcast()
}

func (r *Relay) join(dialler net.Conn) {
	var target net.Conn
	r.update(func() {
		if !r.isCut {
			target, _ = net.Dial("tcp", r.target) // nil if its node is down
		}
		if target == nil {
			_ = dialler.Close()
			return
		}
		if r.wrap != nil {
			dialler, target = r.wrap(dialler, target)
		}
		r.open[dialler], r.open[target] = true, true
	})
	if target != nil {
		r.tasks.Go(func() { r.forward(target, dialler) })
		r.forward(dialler, target)
	}
}

// forward goes on reading while earlier bytes are on their way, so that the delay does not limit the rate.
func (r *Relay) forward(from, to net.Conn) {
	type packet struct {
		data []byte
		due  time.Time
	}
	travelling := make(chan packet, 4096)
	r.tasks.Go(func() {
		defer close(travelling)
		buffer := make([]byte, 64<<10)
		for {
			size, err := from.Read(buffer)
			r.bytes.Add(int64(size))
			if travelling <- (packet{slices.Clone(buffer[:size]), time.Now().Add(r.delay)}); err != nil {
				return
			}
		}
	})
	for p := range travelling {
		time.Sleep(time.Until(p.due))
		r.awaitMended(to)
		_, _ = to.Write(p.data) // the other direction notices a closed connection
	}
	_ = to.Close()
	r.update(func() { delete(r.open, to) })
}

func (r *Relay) awaitMended(to net.Conn) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for r.isHeld && r.open[to] {
		r.changed.Wait()
	}
}
