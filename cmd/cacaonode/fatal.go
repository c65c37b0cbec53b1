package main

import (
	"io"
	"log"
	"log/slog"
	"os"
	"runtime"
	"strings"
)

// Some libraries, Badger among them, answer an error with log.Fatal. That exits with 1, which here means "invalid",
// and slog would drop its message as mere information. So such a call is caught as it writes.

// setLogger makes a logger the default, for package log too.
func setLogger(logger *slog.Logger) {
	slog.SetDefault(logger)
	log.SetOutput(fatalCatcher{log.Writer()})
}

type fatalCatcher struct{ next io.Writer }

func (f fatalCatcher) Write(message []byte) (int, error) {
	if isWithinLogFatal() {
		say("cannot go on: %s", message)
		os.Exit(exitFailed)
	}
	return f.next.Write(message)
}

func isWithinLogFatal() bool {
	callers := make([]uintptr, 8)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for {
		frame, hasMore := frames.Next()
		if strings.HasPrefix(frame.Function, "log.Fatal") {
			return true
		}
		if !hasMore {
			return false
		}
	}
}
