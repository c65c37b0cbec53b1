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

func startDatabase(t *testing.T) *database {
	if os.Getenv("TEST_POSTGRES") == "" {
		t.Skip("TEST_POSTGRES is not set; run the test through .ci/postgres")
	}
	free := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	// Another user could not reach into t.TempDir.
	d := &database{t: t, folder: kit.Must(os.MkdirTemp("", "postgres-")), port: strconv.Itoa(free.Addr().(*net.TCPAddr).Port)} //nolint:usetesting
	t.Cleanup(func() {
		defer func() { _ = os.RemoveAll(d.folder) }()
		if d.isRunning {
			d.stop("immediate")
		}
	})
	kit.Must(0, os.WriteFile(filepath.Join(d.folder, "password"), []byte(databasePassword), 0o600))
	if os.Geteuid() == 0 {
		kit.Must(exec.Command("chown", "-R", "nobody", d.folder).Output())
	}
	d.run("initdb", "-D", "data", "-U", "test", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync")
	kit.Must(0, free.Close())
	d.start()
	return d
}

func (d *database) run(words ...string) {
	d.t.Helper()
	if os.Geteuid() == 0 { // which PostgreSQL refuses to run as
		words = append([]string{"setpriv", "--reuid", "nobody", "--regid", "nogroup", "--clear-groups"}, words...)
	}
	command := exec.Command(words[0], words[1:]...)
	command.Dir = d.folder
	if output, err := command.CombinedOutput(); err != nil {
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
