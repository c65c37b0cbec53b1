package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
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
}

func (a *app) daemonCommand() *cobra.Command {
	var f daemonFlags
	command := &cobra.Command{
		Use:   "daemon",
		Short: "Run the node: a libp2p peer, the HTTP API and the explorer",
		Long: `Run the node until SIGINT or SIGTERM. When it is ready, its API's URL is in the repo's "api" file.

It listens on loopback and joins no public network unless told to. The repo's config.toml has
every setting. An API address other than loopback needs a token, in api.token or CACAONODE_API_TOKEN.`,
		Example: "  cacaonode daemon --listen /ip4/0.0.0.0/tcp/4196 --peer /dns/a.example.com/tcp/4196/p2p/12D3KooW…",
		Args:    noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			repo, settings, err := a.settings()
			if err != nil {
				return err
			}
			if err := f.apply(&settings, command.Flags().Changed("public")); err != nil {
				return err
			}
			ctx, stop := untilSignal(command)
			defer stop()
			return a.runDaemon(ctx, repo, settings)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.api, "api", "", "serve HTTP on `HOST:PORT` (default "+config.Default().API.Address+"); port 0 picks one")
	flags.StringArrayVar(&f.listen, "listen", nil, "listen for peers on this `multiaddr` (default port 4196, TCP and QUIC); repeatable")
	flags.StringArrayVar(&f.peers, "peer", nil, "also stay connected to the peer at this `multiaddr`; repeatable")
	flags.StringArrayVar(&f.rpc, "rpc", nil, "an endpoint for contract wallets, as `CHAIN=URL`; repeatable")
	stalenessFlag(command, &f.maxStaleness)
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
	for _, endpoint := range f.rpc {
		if err := settings.AddRPC(endpoint); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) runDaemon(ctx context.Context, repo string, settings config.Config) (err error) {
	logger := newLogger(settings.Log)
	slog.SetDefault(logger)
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
	if n.IsNew() {
		logger.Info("made a new repo, which knows of no revocations", "repo", repo)
	}
	server, err := api.New(n, logger) // first, so that a refused API address opens no port at all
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
	return server.Serve(ctx, func(url string) {
		logger.Info("ready", "api", url, "id", identity.ID, "addresses", identity.Addresses, "repo", repo)
		a.printReady(url, identity)
		debug.FreeOSMemory() // an idle node would otherwise keep the garbage of starting up
	})
}

func (a *app) printReady(url string, identity node.Identity) {
	ready := struct {
		API string `json:"api"`
		node.Identity
	}{url, identity}
	// A daemon whose output nobody reads is still a daemon.
	_ = report(a, ready, func() {
		a.out.line("API and explorer: %s", url)
		for _, address := range identity.Addresses {
			a.out.line("Peer address:     %s", address)
		}
	})
	_ = a.out.Flush()
}

func newLogger(settings config.Log) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(settings.Level)) // the settings have been validated
	options := &slog.HandlerOptions{Level: level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}

func (a *app) idCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "id",
		Short: "Print this node's peer ID, then its addresses",
		Long:  "Print this node's peer ID, then its addresses. With no daemon running, they are the fixed ones that it would listen on.",
		Args:  noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return ask(a, command, backend.Identity, func(identity node.Identity) {
				for _, line := range append([]string{identity.ID}, identity.Addresses...) {
					a.out.line("%s", line)
				}
			})
		},
	}
}

func (a *app) peersCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "peers",
		Short: "List the daemon's connections",
		Args:  noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return ask(a, command, backend.Peers, func(peers []node.Peer) {
				if len(peers) == 0 {
					say("no peer is connected; only a daemon stays connected to its peers")
				}
				for _, peer := range peers {
					a.out.line("%s/p2p/%s  %s%s", peer.Address, peer.ID, peer.Direction, map[bool]string{true: ", configured"}[peer.Configured])
				}
			})
		},
	}
}
