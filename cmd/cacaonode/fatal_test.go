package main

import (
	"log"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const fatalChild = "TEST_LOG_FATAL"

// The child ends here, before TestMain would build the program.
func init() {
	if os.Getenv(fatalChild) != "" {
		setLogger(slog.New(warningHandler{}))
		log.Print("mere information")
		log.Fatalf("too many %s", "open files")
	}
}

func TestALibraryThatGivesUpDoesNotSayInvalid(t *testing.T) {
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^$")
	child.Env = append(os.Environ(), fatalChild+"=1")
	output, _ := child.CombinedOutput()
	if status := child.ProcessState.ExitCode(); status != exitFailed {
		t.Errorf("the exit status is %d", status)
	}
	if !strings.Contains(string(output), "too many open files") || strings.Contains(string(output), "mere") {
		t.Errorf("the output is %q", output)
	}
}
