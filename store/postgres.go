package store

import (
	"context"
	"errors"
	"maps"
	"math"
	"strings"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/cacaonode/cacaonode/store/internal/postgres"
)

// tables is the database as it is, or a snapshot of it.
type tables interface {
	Values(ctx context.Context, keys ...string) ([][]byte, error)
	Keys(prefix, after string, limit int) ([]string, error)
}

type postgresReader struct{ tables }

func (r postgresReader) Get(ctx context.Context, key ds.Key) ([]byte, error) {
	values, err := r.Values(ctx, key.String())
	if err != nil {
		return nil, err
	} else if values[0] == nil {
		return nil, ds.ErrNotFound
	}
	return values[0], nil
}

func (r postgresReader) Has(ctx context.Context, key ds.Key) (bool, error) {
	values, err := r.Values(ctx, key.String())
	return err == nil && values[0] != nil, err
}

func (r postgresReader) keys(prefix, after string, limit int) ([]string, error) {
	return r.Keys(prefix, after, limit)
}

type postgresEngine struct {
	postgresReader
	db *postgres.DB
}

func (e postgresEngine) snapshot() (frozen reader, release func(), err error) {
	snapshot, err := e.db.Snapshot()
	if err != nil {
		return nil, nil, err
	}
	return postgresReader{snapshot}, snapshot.Close, nil
}

// reserve leaves it to the server, which refuses a commit that does not fit and stays usable.
func (postgresEngine) reserve(demand) error { return nil }
func (e postgresEngine) diskUsage() int64   { return e.db.Size() }
func (e postgresEngine) Close() error       { return e.db.Close() }

// NewTransaction needs the context from holdWrites, whose lease has the session to commit in.
func (e postgresEngine) NewTransaction(ctx context.Context, _ bool) (ds.Txn, error) {
	lease, ok := ctx.Value(writeLeaseKey{}).(*writeLease)
	if !ok {
		return nil, errors.New("a transaction was begun without the write lock")
	}
	return &postgresTxn{reader: e.postgresReader, lease: lease, written: map[string][]byte{}}, nil
}

// postgresTxn keeps its writes until Commit. Nobody else writes meanwhile, so what it reads stays true.
type postgresTxn struct {
	reader  postgresReader
	lease   *writeLease
	written map[string][]byte // nil for a key that is deleted
}

func (t *postgresTxn) Put(_ context.Context, key ds.Key, value []byte) error {
	if value == nil {
		value = []byte{}
	}
	t.written[key.String()] = value
	return nil
}

func (t *postgresTxn) Delete(_ context.Context, key ds.Key) error {
	t.written[key.String()] = nil
	return nil
}

func (t *postgresTxn) Has(_ context.Context, key ds.Key) (bool, error) {
	if value, isWritten := t.written[key.String()]; isWritten {
		return value != nil, nil
	}
	err := t.lease.prefetchPresence(key.String())
	return t.lease.present[key.String()], err
}

func (t *postgresTxn) Get(ctx context.Context, key ds.Key) ([]byte, error) {
	switch value, isWritten := t.written[key.String()]; {
	case !isWritten:
		return t.reader.Get(ctx, key)
	case value == nil:
		return nil, ds.ErrNotFound
	default:
		return value, nil
	}
}

func (t *postgresTxn) GetSize(ctx context.Context, key ds.Key) (int, error) {
	return ds.GetBackedSize(ctx, t, key)
}

// Query reads all that has its prefix into memory. The store itself pages with keys.
func (t *postgresTxn) Query(ctx context.Context, q query.Query) (query.Results, error) {
	prefix := "/" + strings.TrimPrefix(q.Prefix, "/")
	stored, err := t.reader.Keys(prefix, "", math.MaxInt)
	if err != nil {
		return nil, err
	}
	values, err := t.reader.Values(ctx, stored...)
	if err != nil {
		return nil, err
	}
	all := maps.Clone(t.written)
	for i, key := range stored {
		if _, isWritten := all[key]; !isWritten {
			all[key] = values[i]
		}
	}
	var entries []query.Entry
	for key, value := range all {
		if value != nil {
			entries = append(entries, query.Entry{Key: key, Value: value, Size: len(value)})
		}
	}
	return query.NaiveQueryApply(q, query.ResultsWithEntries(q, entries)), nil
}

func (t *postgresTxn) Commit(context.Context) error { return t.lease.commit(t.written) }
func (t *postgresTxn) Discard(context.Context)      { clear(t.written) }
