package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/api"
)

// reloader gives a running daemon the settings that can change without a restart.
type reloader struct {
	node     *node.Node
	server   *api.Server
	logger   *slog.Logger
	level    *slog.LevelVar
	override func(*config.Config) error // with the daemon's flags
}

func (r reloader) run(ctx context.Context, hangups <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			if err := r.reload(); err != nil {
				r.logger.Error("could not reload, so all the old settings stay", "error", err)
			}
		}
	}
}

func (r reloader) reload() error {
	// The defaults have no tokens and no owners, so they must not stand in for a file that has gone astray.
	if file, err := os.Stat(filepath.Join(r.node.Repo(), config.FileName)); err != nil {
		return err
	} else if file.Size() == 0 {
		return errors.New(config.FileName + " is empty, as it is while an editor writes it")
	}
	settings, err := config.Load(r.node.Repo())
	if err != nil {
		return err
	}
	if err := r.override(&settings); err != nil {
		return err
	}
	if err := r.server.Reload(settings); err != nil {
		return err
	}
	r.level.Set(levelOf(settings.Log))
	r.logger.Info("reloaded the certificate, tokens, owners, keys and log level")
	if !reflect.DeepEqual(withoutReloadable(settings), withoutReloadable(r.node.Config())) {
		r.logger.Warn("other settings have changed too, and take a restart")
	}
	return nil
}

func withoutReloadable(c config.Config) config.Config {
	c.API.Token, c.API.TLSCert, c.API.TLSKey, c.Log.Level = "", "", "", ""
	c.Tokens, c.Owners, c.Keys = config.Tokens{}, nil, nil
	return c
}
