package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/api"
	"github.com/cacaonode/cacaonode/node/guard"
)

type guardFlags struct {
	address, upstream string
	origins           []string
}

func (f *guardFlags) define(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&f.address, "guard", "", "guard a service on `HOST:PORT`; port 0 picks one")
	flags.StringArrayVar(&f.origins, "origin", nil, "the guarded service's public `URL`, such as https://files.example.com; repeatable")
	flags.StringVar(&f.upstream, "upstream", "", "pass allowed requests to the service at this `URL`; without it, the guard answers a proxy at /check")
}

func (f guardFlags) apply(settings *config.Guard) error {
	settings.Address, settings.Upstream = cmp.Or(f.address, settings.Address), cmp.Or(f.upstream, settings.Upstream)
	if f.origins != nil {
		settings.Origins = f.origins
	}
	if settings.Address == "" && (f.origins != nil || f.upstream != "") {
		return errors.New("--origin and --upstream are the guard's, and it has no address; add --guard HOST:PORT")
	}
	return nil
}

// newGuard returns nil if the settings ask for none.
func newGuard(n *node.Node, server *api.Server, logger *slog.Logger) (*guard.Guard, error) {
	if n.Config().Guard.Address == "" {
		return nil, nil
	}
	g, err := guard.New(n, logger)
	if err != nil {
		return nil, err
	}
	if len(n.Config().Owners) == 0 {
		logger.Warn("nothing is under [owners] in " + config.FileName + ", so the guard will refuse every request for a URL")
	}
	return g, server.Register(g.Metrics())
}

// serveWithGuard runs serve once the guard is ready, and ends each when the other does.
func serveWithGuard(ctx context.Context, g *guard.Guard, serve func(ctx context.Context, guardURL string) error) error {
	if g == nil {
		return serve(ctx, "")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	ready, stopped := make(chan string, 1), make(chan error, 1)
	go func() {
		defer cancel()
		stopped <- g.Serve(ctx, func(url string) { ready <- url })
	}()
	select {
	case err := <-stopped:
		return err
	case url := <-ready:
		err := serve(ctx, url)
		cancel()
		return errors.Join(err, <-stopped)
	}
}
