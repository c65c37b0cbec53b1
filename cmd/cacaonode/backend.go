package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/client"
)

// backend is a node in this process, or a daemon's API.
type backend interface {
	Verify(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[*node.Verdict]) error) error
	Authorize(ctx context.Context, input io.Reader, request node.Request, options node.Options, take func(node.Batch[*node.Verdict]) error) error
	Import(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[node.Imported]) error) error
	Show(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[node.Description]) error) error
	Export(ctx context.Context, w io.Writer, selection node.Selection, options node.Options) error
	Convert(ctx context.Context, input io.Reader, form node.Form, format node.Format, options node.Options) (node.Converted, error)
	Prepare(ctx context.Context, draft node.Draft, options node.Options) (string, error)
	Delegate(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error)
	Revoke(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error)
	List(ctx context.Context, query node.Query) (node.Page, error)
	Remove(ctx context.Context, tips []cid.Cid) error
	Collect(ctx context.Context, options node.CollectOptions) (node.Collected, error)
	Check(ctx context.Context) (node.Report, error)
	AcceptLoss(ctx context.Context) (node.Report, error)
	Identity(ctx context.Context) (node.Identity, error)
	Peers(ctx context.Context) ([]node.Peer, error)
	Close() error
}

// untilSignal ends the context at SIGINT or SIGTERM. A second signal ends the process.
func untilSignal(command *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func (a *app) settings() (repo string, settings config.Config, err error) {
	if repo, err = config.Repo(a.repo); err == nil {
		settings, err = node.Settings(repo)
	}
	return repo, settings, err
}

// withBackend runs work with the repo held. Read standard input first: its writer may need the repo too.
func (a *app) withBackend(command *cobra.Command, work func(context.Context, backend) error) error {
	ctx, stop := untilSignal(command)
	defer stop()
	b, err := a.connect(ctx)
	if err != nil {
		return err
	}
	return errors.Join(work(ctx, b), b.Close())
}

// connect tries for a while, since a daemon may be just starting or stopping.
func (a *app) connect(ctx context.Context) (backend, error) {
	const timeout, pause = 5 * time.Second, 20 * time.Millisecond
	repo, settings, err := a.settings()
	if err != nil {
		return nil, err
	}
	for waited := time.Duration(0); ; waited += pause {
		n, err := node.Open(ctx, repo, settings, slog.Default())
		if err == nil {
			if n.IsNew() && settings.Store.URL != "" {
				say("made a new store in the database; it holds no tokens and knows of no revocations")
			} else if n.IsNew() {
				sayNewRepo(repo)
			}
			return n, nil
		} else if !errors.Is(err, node.ErrDaemon) {
			return nil, err
		}
		attempt, cancel := context.WithTimeout(ctx, timeout)
		c, err := client.ForRepo(attempt, repo)
		timedOut := attempt.Err() != nil
		if cancel(); err == nil {
			return requireSameEngine(ctx, c, settings)
		} else if timedOut || waited > timeout {
			return nil, fmt.Errorf("a daemon holds the repo %s but cannot be used: %w; restart it", repo, err)
		}
		time.Sleep(pause)
	}
}

// requireSameEngine keeps what is meant for a shared database from going to a daemon that does not use one.
func requireSameEngine(ctx context.Context, daemon backend, settings config.Config) (backend, error) {
	if settings.Store.URL == "" {
		return daemon, nil
	}
	identity, err := daemon.Identity(ctx)
	if err == nil && !identity.IsReplica {
		err = errors.New("store.url is set, but the daemon in this repo was started without it; stop the daemon, or unset that")
	}
	if err != nil {
		return nil, errors.Join(err, daemon.Close())
	}
	return daemon, nil
}

// sayNewRepo is for whoever mistyped --repo.
func sayNewRepo(repo string) {
	say("made a new repo in %s; it holds no tokens and knows of no revocations", repo)
}

// runQuery runs a command that has one result.
func runQuery[T any](a *app, command *cobra.Command, question func(backend, context.Context) (T, error), forPeople func(T)) error {
	return a.withBackend(command, func(ctx context.Context, b backend) error {
		result, err := question(b, ctx)
		if err != nil {
			return err
		}
		return report(a, result, func() { forPeople(result) })
	})
}
