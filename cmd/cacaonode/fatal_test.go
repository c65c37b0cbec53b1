package main

import (
	"log"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
)

func TestALibraryThatGivesUpDoesNotSayInvalid(t *testing.T) {
	const inChild = "TEST_LOG_FATAL"
	if os.Getenv(inChild) != "" {
		setLogger(slog.New(warningHandler{}))
		log.Print("mere information")
		log.Fatalf("too many %s", "open files")
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), inChild+"=1")
	output, _ := child.CombinedOutput()
	if status := child.ProcessState.ExitCode(); status != exitFailed {
		t.Errorf("the exit status is %d", status)
	}
	if !strings.Contains(string(output), "too many open files") || strings.Contains(string(output), "mere") {
		t.Errorf("the output is %q", output)
	}
}
