package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"

	_ "github.com/cacaonode/cacaonode/cmd/cacaonode/internal/pacer"
	"github.com/cacaonode/cacaonode/config"
)

// say writes to standard error, where results never go.
func say(format string, args ...any) {
	for line := range strings.SplitSeq(strings.TrimSpace(fmt.Sprintf(format, args...)), "\n") {
		fmt.Fprintln(os.Stderr, "cacaonode:", printable(line))
	}
}

// warningHandler prints a command's warnings for a person. A daemon logs properly instead.
type warningHandler struct{}

func (warningHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn
}
func (n warningHandler) WithAttrs([]slog.Attr) slog.Handler { return n }
func (n warningHandler) WithGroup(string) slog.Handler      { return n }

func (warningHandler) Handle(_ context.Context, record slog.Record) error {
	text := record.Message
	for attribute := range record.Attrs {
		text += ": " + strings.Join(strings.Fields(attribute.Value.String()), " ")
	}
	say("%s", text)
	return nil
}

func newLogger(settings config.Log) (*slog.Logger, *slog.LevelVar) {
	level := new(slog.LevelVar)
	level.Set(levelOf(settings))
	options := &slog.HandlerOptions{Level: level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), level
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options)), level
}

func levelOf(settings config.Log) (level slog.Level) {
	_ = level.UnmarshalText([]byte(settings.Level)) // the settings have been validated
	return level
}
