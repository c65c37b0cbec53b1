package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/node"
	nodestore "github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAnImportThatStopsAtAFullDiskStoresItsLaterRevocations(t *testing.T) {
	disk := t.TempDir()
	if err := syscall.Mount("test", disk, "tmpfs", 0, "size=4m"); err != nil {
		t.Skipf("a small file system cannot be mounted: %v", err)
	}
	t.Cleanup(func() { kit.Must(0, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	n := openIn(t, filepath.Join(disk, "repo"))
	target := app.Give(job, readFiles)
	spared := app.Give(job, "nonce=spared")
	store(t, n, target, spared)
	var usage syscall.Statfs_t
	kit.Must(0, syscall.Statfs(disk, &usage))
	const left = 128 << 10
	filler := make([]byte, int(usage.Bavail)*int(usage.Bsize)-left)
	kit.Must(0, os.WriteFile(filepath.Join(disk, "filler"), filler, 0o600))

	var tips []*kit.Token
	for i := range 200 {
		tips = append(tips, app.Give(job, fmt.Sprint("nonce=", i)))
	}
	tooLarge := jwtRevocation(app, app.DID, app.Give(job, "nonce=other"), left)
	tips = append(tips, tooLarge, app.Forger().Revoke(spared), app.Revoke(target))
	err := n.Import(t.Context(), bytes.NewReader(kit.CAR(tips...)), offline, gather(new([]node.Imported)))

	if !errors.Is(err, nodestore.ErrDiskFull) || !strings.Contains(err.Error(), "1 of the input's revocations") {
		t.Errorf("got %v", err)
	}
	expect(t, summaryOf(n, target, offline), "invalid revoked")
	if summary := summaryOf(n, spared, offline); !strings.HasPrefix(summary, "valid") {
		t.Errorf("the target of a forgery is %s", summary)
	}
}
