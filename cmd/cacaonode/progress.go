package main

import (
	"fmt"
	"os"
	"sync"
	"time"
)

// progress says on standard error how far a long import has come. A short one says nothing.
type progress struct {
	name        string
	done, total int
	isOnScreen  bool
	mutex       sync.Mutex
	stopped     chan struct{}
}

func startProgress(name string) *progress {
	p := &progress{name: name, stopped: make(chan struct{})}
	go func() {
		for wait := time.Second; ; wait = p.show() {
			select {
			case <-time.After(wait):
			case <-p.stopped:
				return
			}
		}
	}()
	return p
}

// show redraws one line on a terminal, and otherwise adds one, less often.
func (p *progress) show() (again time.Duration) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	text := fmt.Sprintf("importing %s: %d of %d tips", p.name, p.done, p.total)
	if p.total == 0 {
		text = "importing " + p.name + ": checking its blocks"
	}
	select {
	case <-p.stopped:
	default:
		if !isTerminal(os.Stderr) {
			say("%s", text)
			return 2 * time.Second
		}
		fmt.Fprint(os.Stderr, "\r\x1b[K", printable(text))
		p.isOnScreen = true
	}
	return 200 * time.Millisecond
}

// advance keeps the progress line out of the way while results are printed.
func (p *progress) advance(done, total int, printResults func() error) error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.done, p.total = p.done+done, total
	p.erase()
	return printResults()
}

func (p *progress) erase() {
	if p.isOnScreen {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.isOnScreen = false
	}
}

func (p *progress) stop() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	close(p.stopped)
	p.erase()
}
