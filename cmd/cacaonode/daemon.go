package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/api"
)

// daemonFlags are the settings that a flag can override.
type daemonFlags struct {
	api                string
	listen, peers, rpc []string
	public             bool
	maxStaleness       time.Duration
	lenient            *bool
	didKeys            []string
	guard              guardFlags
}

func (a *app) daemonCommand() *cobra.Command {
	var f daemonFlags
	command := &cobra.Command{
		Use:   "daemon",
		Short: "Run the node: a libp2p peer, the HTTP API, the explorer and a service's guard",
		Long: `Run the node until SIGINT or SIGTERM. When it is ready, its API's URL is in the repo's "api" file.
SIGHUP reloads the certificate, the tokens, the owners, the pinned keys and the log level.

It listens on loopback and joins no public network unless told to. The repo's config.toml has
every setting. An API address other than loopback needs a token, in api.token, CACAONODE_API_TOKEN or [tokens].`,
		Example: `  cacaonode daemon --guard 127.0.0.1:7197 --origin https://files.example.com --upstream http://127.0.0.1:8080
  cacaonode daemon --listen /ip4/0.0.0.0/tcp/4196 --peer /dns/a.example.com/tcp/4196/p2p/12D3KooW…`,
		Args: noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			repo, settings, err := a.settings()
			if err != nil {
				return err
			}
			override := func(settings *config.Config) error { return f.apply(settings, command.Flags().Changed("public")) }
			if err := override(&settings); err != nil {
				return err
			}
			ctx, stop := untilSignal(command)
			defer stop()
			return a.runDaemon(ctx, repo, settings, override)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.api, "api", "", "serve HTTP on `HOST:PORT` (default "+config.Default().API.Address+"); port 0 picks one")
	flags.StringArrayVar(&f.listen, "listen", nil, "listen for peers on this `multiaddr` (default port 4196, TCP and QUIC); repeatable")
	flags.StringArrayVar(&f.peers, "peer", nil, "also stay connected to the peer at this `multiaddr`; repeatable")
	flags.StringArrayVar(&f.rpc, "rpc", nil, "an endpoint for contract wallets, as `CHAIN=URL`; repeatable")
	f.guard.define(command)
	stalenessFlag(command, &f.maxStaleness)
	authenticityFlags(command, &f.lenient, &f.didKeys)
	flags.BoolVar(&f.public, "public", false, "join the public IPFS network, and announce every stored CID to it")
	return command
}

func (f daemonFlags) apply(settings *config.Config, publicGiven bool) error {
	settings.API.Address = cmp.Or(f.api, settings.API.Address)
	settings.Network.Peers = append(settings.Network.Peers, f.peers...)
	settings.Verify.MaxStaleness.Duration = cmp.Or(f.maxStaleness, settings.Verify.MaxStaleness.Duration)
	if f.listen != nil {
		settings.Network.Listen = f.listen
	}
	if publicGiven {
		settings.Network.Public = f.public
	}
	if f.lenient != nil {
		settings.Verify.Lenient = *f.lenient
	}
	for _, endpoint := range f.rpc {
		if err := settings.AddRPC(endpoint); err != nil {
			return err
		}
	}
	return cmp.Or(f.guard.apply(&settings.Guard), settings.PinKeys(f.didKeys...))
}

func (a *app) runDaemon(ctx context.Context, repo string, settings config.Config, override func(*config.Config) error) (err error) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // for good, so that one during the start or the stop kills nothing
	logger, level := newLogger(settings.Log)
	setLogger(logger)
	n, err := node.Open(ctx, repo, settings, logger)
	if errors.Is(err, node.ErrDaemon) {
		return fmt.Errorf("%w; stop it, or give this one another --repo", err)
	} else if err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, n.Close()); err == nil {
			logger.Info("stopped")
		}
	}()
	if n.IsNew() && settings.Store.URL != "" {
		logger.Info("made a new store in the database, which knows of no revocations")
	} else if n.IsNew() {
		logger.Info("made a new repo, which knows of no revocations", "repo", repo)
	}
	server, err := api.New(n, logger) // first, so that a refused API address opens no port at all
	if err != nil {
		return err
	}
	guard, err := newGuard(n, server, logger)
	if err != nil {
		return err
	}
	if err := n.Listen(ctx); err != nil {
		return err
	}
	identity, err := n.Identity(ctx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var reloads sync.WaitGroup
	defer reloads.Wait()
	defer cancel()
	reloads.Go(func() { reloader{n, server, logger, level, override}.run(ctx, hangups) })
	return serveWithGuard(ctx, guard, func(ctx context.Context, guardURL string) error {
		return server.Serve(ctx, func(url string) {
			logger.Info("ready", "api", url, "guard", guardURL, "id", identity.ID, "addresses", identity.Addresses, "repo", repo)
			a.printReady(url, guardURL, identity)
			debug.FreeOSMemory() // an idle node would otherwise keep the garbage of starting up
		})
	})
}

func (a *app) printReady(url, guardURL string, identity node.Identity) {
	ready := struct {
		API   string `json:"api"`
		Guard string `json:"guard,omitempty"`
		node.Identity
	}{url, guardURL, identity}
	// A daemon whose output nobody reads is still a daemon.
	_ = report(a, ready, func() {
		a.out.line("API and explorer: %s", url)
		if guardURL != "" {
			a.out.line("Guard:            %s", guardURL)
		}
		for _, address := range identity.Addresses {
			a.out.line("Peer address:     %s", address)
		}
	})
	_ = a.out.Flush()
}
