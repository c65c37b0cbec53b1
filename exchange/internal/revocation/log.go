package revocation

import (
	"time"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	logPage           = 256
	longestCursor     = 512
	mostStrangerPages = 16 // in one read, so that an endless log ends
)

// readLog is compare for a peer of the first release. Its log gives no keys, so each page is taken at once,
// and the cursor moves only past what is stored or recorded as pending.
func (r *remote) readLog() (err error) {
	if r.isConfigured && !r.hasCursor {
		if r.cursor, err = r.Ledger.Cursor(r.ctx, r.id.String()); err != nil {
			return err
		}
		r.hasCursor = true
	}
	w, err := r.open(r.ctx, LogProtocol)
	if err != nil {
		return err
	}
	defer w.close()
	for pages := 0; r.isConfigured || pages < mostStrangerPages; pages++ {
		page, err := w.ask(question{After: &r.cursor})
		if err != nil || len(page.Entries) > logPage {
			return orMalformed(err)
		}
		if err := r.takePage(page.Entries); err != nil {
			return err
		}
		if len(page.Entries) < logPage {
			if r.hasSkipped { // so start again next time
				r.cursor, r.hasSkipped = "", false
			}
			return nil
		}
	}
	return errStrangerLimit
}

func (r *remote) takePage(entries []LogEntry) error {
	if len(entries) == 0 {
		return nil
	}
	var effects []chain.Revocation
	for _, entry := range entries {
		if len(entry.Cursor) > longestCursor || !isUsableCID(entry.CID) {
			return errMalformed
		}
		isNew, err := r.Ledger.Wants(r.ctx, entry, true)
		if err != nil {
			return err
		}
		if isNew {
			effects = append(effects, chain.Revocation{By: entry.CID})
		}
		for _, target := range entry.Targets {
			if isNew && isUsableCID(target) {
				effects = append(effects, chain.Revocation{By: entry.CID, Target: target})
			}
		}
	}
	if len(effects) > 0 {
		r.withLock(func() {
			r.isAhead = r.isConfigured
			r.seen = sighting{at: time.Now()}
		})
	}
	named, isAllKept := r.addMissing(effects)
	r.hasSkipped = r.hasSkipped || !isAllKept
	for _, effect := range effects { // from an earlier read that broke off
		named = append(named, effect.By)
	}
	if err := r.takeAll(named); err != nil {
		return err
	}
	if r.cursor = entries[len(entries)-1].Cursor; !r.isConfigured || r.hasUnrecorded() {
		return nil
	}
	return r.Ledger.SetCursor(r.ctx, r.id.String(), r.cursor)
}
