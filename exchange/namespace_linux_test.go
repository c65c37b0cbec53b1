package exchange

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// The namespace has these addresses and no way out. A connection to one of them also comes from it.
const privateIP, otherPrivateIP, publicIP = "10.9.0.1", "10.9.0.2", "11.9.0.1"

// enterNamespace runs the test again in a network namespace of its own, and is true only in that run.
func enterNamespace(t *testing.T) bool {
	t.Helper()
	const marker = "CACAONODE_TEST_NAMESPACE"
	if os.Getenv(marker) == t.Name() {
		commands := [][]string{{"link", "set", "lo", "up"}}
		for _, ip := range []string{privateIP, otherPrivateIP, publicIP} {
			commands = append(commands, []string{"address", "add", ip + "/32", "dev", "lo"})
		}
		for _, arguments := range commands {
			if output, err := exec.Command("ip", arguments...).CombinedOutput(); err != nil {
				t.Fatalf("ip %v: %v: %s", arguments, err, output)
			}
		}
		return true
	}
	if _, err := exec.LookPath("ip"); err != nil || os.Geteuid() != 0 {
		t.Skip("a network namespace needs root and ip")
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=3m")
	again.Env = append(os.Environ(), marker+"="+t.Name())
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if output, err := again.CombinedOutput(); errors.Is(err, syscall.EPERM) {
		t.Skip("this root may not make a network namespace")
	} else if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}
