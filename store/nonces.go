package store

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/cacaonode/cacaonode/store/internal/durable"
	"github.com/cacaonode/cacaonode/store/internal/nonces"
)

var (
	// ErrNonceSpent means that a nonce was accepted before.
	ErrNonceSpent = nonces.ErrSpent
	// ErrNonceTooOld means that a nonce is dated like some that were forgotten or lost, so it may have been.
	ErrNonceTooOld = nonces.ErrTooOld
)

// NonceTable is a set of spent nonces that is bounded by itself, so that a flood of one kind spares the others.
type NonceTable struct {
	Name string
	// Lifetime is how long after it was made a nonce could be presented.
	Lifetime time.Duration
	// Capacity is how many are remembered. Past it the oldest are forgotten, and all as old are refused.
	Capacity int
	// Ahead is how far in the future this kind of nonce may be dated, if that is over five seconds. After a
	// power cut, any nonce that is dated up to that far past the cut may have been spent.
	Ahead time.Duration
}

// nonceKeeper is where an engine keeps spent nonces, and the secret behind those that it hands out.
type nonceKeeper interface {
	spend(ctx context.Context, table NonceTable, key nonces.Key, second int64) error
	refusesFresh(table NonceTable) (bool, error)
	secret(ctx context.Context) ([]byte, error)
	close() error
}

// SpendNonce returns nil at most once for a nonce within its lifetime, even across a crash.
func (s *Store) SpendNonce(ctx context.Context, table NonceTable, nonce string, made time.Time) error {
	digest := sha256.Sum256([]byte(nonce))
	return s.nonces.spend(ctx, table, nonces.Key(digest[:]), made.Unix())
}

// RefusesFreshNonces reports whether [Store.SpendNonce] refuses every nonce that is dated now, as it does just after
// a power cut, or when the clock shows a time whose nonces are forgotten.
func (s *Store) RefusesFreshNonces(table NonceTable) (bool, error) {
	return s.nonces.refusesFresh(table)
}

// NonceSecret returns random bytes that stay the same for the store's life. No backup has them.
func (s *Store) NonceSecret(ctx context.Context) ([]byte, error) { return s.nonces.secret(ctx) }

const noncesFolder, secretFile, secretSize = "nonces", "secret", 32

// nonceFiles keeps nonces beside the database, whose every commit waits for the disk. It touches no file
// until it is used.
type nonceFiles struct {
	folder string
	now    func() time.Time
	since  time.Time // no other process has had the repo since then

	mutex    sync.Mutex
	logs     map[string]*nonces.Log
	known    []byte
	isClosed bool
}

func newNonceFiles(repo string) *nonceFiles {
	folder := filepath.Join(repo, noncesFolder)
	return &nonceFiles{folder: folder, now: time.Now, since: time.Now(), logs: map[string]*nonces.Log{}}
}

func (f *nonceFiles) spend(_ context.Context, table NonceTable, key nonces.Key, second int64) error {
	log, err := f.log(table)
	if err != nil {
		return err
	}
	now := f.now()
	bounds := nonces.Bounds{Now: now.Unix(), Horizon: now.Add(-table.Lifetime).Unix(), Capacity: table.Capacity}
	return log.Spend(key, second, table.Ahead, bounds)
}

func (f *nonceFiles) refusesFresh(table NonceTable) (bool, error) {
	if _, err := os.Stat(filepath.Join(f.folder, table.Name)); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	log, err := f.log(table)
	if err != nil {
		return true, err
	}
	return log.Refuses(f.now().Unix(), table.Ahead), nil
}

func (f *nonceFiles) log(table NonceTable) (*nonces.Log, error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.isClosed {
		return nil, fs.ErrClosed
	}
	if f.logs[table.Name] == nil {
		log, err := nonces.Open(filepath.Join(f.folder, table.Name), nonces.BootID(), f.since, table.Capacity)
		if err != nil {
			return nil, err
		}
		f.logs[table.Name] = log
	}
	return f.logs[table.Name], nil
}

// secret replaces one that is damaged, which only ends the logins that have begun.
func (f *nonceFiles) secret(context.Context) ([]byte, error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.known != nil {
		return f.known, nil
	}
	path := filepath.Join(f.folder, secretFile)
	secret, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(secret) != secretSize {
		secret = make([]byte, secretSize)
		rand.Read(secret)
		if err = durable.MakeFolder(f.folder); err == nil {
			err = durable.Replace(path, secret)
		}
	}
	if err != nil {
		return nil, err
	}
	f.known = secret
	return secret, nil
}

func (f *nonceFiles) close() (err error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.isClosed = true
	for _, log := range f.logs {
		err = errors.Join(err, log.Close())
	}
	return err
}
