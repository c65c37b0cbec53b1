package peers

import (
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// The password needs escaping, and has a word at each end that shows in any spelling of it.
const passwordMark, databasePassword = "hunter2", passwordMark + ` @/:#?&=+%é"'` + passwordMark

// database is a PostgreSQL of one test's own, which that test may stop.
type database struct {
	t            *testing.T
	folder, port string
	isRunning    bool
}

// serverFolder returns a folder that the user of [asServer] can write to.
func serverFolder(t *testing.T) string {
	if os.Getenv("TEST_POSTGRES") == "" {
		t.Skip("TEST_POSTGRES is not set; run the test through .ci/postgres")
	}
	folder := kit.Must(os.MkdirTemp("", "postgres-")) //nolint:usetesting // Another user could not reach into t.TempDir.
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	if os.Geteuid() == 0 {
		kit.Must(exec.Command("chown", "nobody", folder).Output())
	}
	return folder
}

func asServer(folder string, words ...string) *exec.Cmd {
	if os.Geteuid() == 0 { // which PostgreSQL and pgbouncer refuse to run as
		words = append([]string{"setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups"}, words...)
	}
	command := exec.Command(words[0], words[1:]...)
	command.Dir = folder
	return command
}

func freePort() string {
	listener := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { kit.Must(0, listener.Close()) }()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

// newDatabase has no files yet.
func newDatabase(t *testing.T) *database {
	d := &database{t: t, folder: serverFolder(t)}
	t.Cleanup(func() {
		if d.isRunning {
			d.stop("immediate")
		}
	})
	return d
}

func startDatabase(t *testing.T) *database {
	d := newDatabase(t)
	kit.Must(0, os.WriteFile(filepath.Join(d.folder, "password"), []byte(databasePassword), 0o644))
	d.run("initdb", "-D", "data", "-U", "test", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8",
		"--no-locale", "--no-sync")
	d.port = freePort()
	d.start()
	return d
}

func (d *database) startStandby() *database {
	standby := newDatabase(d.t)
	standby.run("pg_basebackup", "-d", d.url(), "-D", "data", "-c", "fast", "--no-sync", "-R")
	standby.port = freePort()
	standby.start()
	return standby
}

// set changes a setting of the server by a reload.
func (d *database) set(name, value string) {
	kit.SQL(d.url(), "ALTER SYSTEM SET "+name+" = '"+value+"'")
	kit.SQL(d.url(), "SELECT pg_reload_conf()")
	await(d.t, "the server has reloaded", func() bool { return kit.Select(d.url(), "SHOW "+name) == value })
}

func (d *database) run(words ...string) {
	d.t.Helper()
	if output, err := asServer(d.folder, words...).CombinedOutput(); err != nil {
		log, _ := os.ReadFile(filepath.Join(d.folder, "log"))
		d.t.Fatalf("%v: %v\n%s%s", words, err, output, log)
	}
}

func (d *database) start() {
	d.run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", "-h 127.0.0.1 -k '' -p "+d.port)
	d.isRunning = true
}

// stop takes the mode "fast", which is orderly, or "immediate", which is a crash.
func (d *database) stop(mode string) {
	d.run("pg_ctl", "stop", "-D", "data", "-m", mode)
	d.isRunning = false
}

func (d *database) url() string { return databaseURL("127.0.0.1:"+d.port, databasePassword) }

func databaseURL(host, password string) string {
	return "postgres://" + url.UserPassword("test", password).String() + "@" + host + "/postgres?sslmode=disable"
}

// selectNumber runs a query that gives one number, in the schema of a URL from kit.Database.
func selectNumber(address, query string) float64 {
	// The psql on Debian's PATH is a wrapper that is slow to start.
	programs := filepath.Dir(kit.Must(filepath.EvalSymlinks(kit.Must(exec.LookPath("initdb")))))
	command := exec.Command(filepath.Join(programs, "psql"), "-XAt", os.Getenv("TEST_POSTGRES"), "-c", query)
	command.Env = append(os.Environ(), "PGOPTIONS=-c search_path="+kit.Must(url.Parse(address)).Query().Get("search_path"))
	command.Stderr = os.Stderr
	return kit.Must(strconv.ParseFloat(strings.TrimSpace(string(kit.Must(command.Output()))), 64))
}
