// Package wire is what the HTTP API and its client must agree on.
package wire

import (
	"encoding/json"
	"log"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
)

// Headers and media types.
const (
	// AccessHeader carries the secret from the repo's access file. It stands in for the bearer token and
	// lifts the limits on size and time, so that a command works the same with a daemon as without.
	AccessHeader  = "Cacaonode-Owner"
	TipsHeader    = "Cacaonode-Roots"
	CIDHeader     = "Cacaonode-Cid"
	WarningHeader = "Cacaonode-Warning"
	// CountsHeader comes before a bundle, and as a trailer after the results of a restore.
	CountsHeader = "Cacaonode-Counts"

	JSON        = "application/json"
	JSONLines   = "application/x-ndjson"
	ProblemJSON = "application/problem+json"
)

// Problem is an RFC 9457 problem document. Code and CID are set when one of the rules is the cause.
type Problem struct {
	Type   string     `json:"type"`
	Title  string     `json:"title"`
	Status int        `json:"status"`
	Detail string     `json:"detail"`
	Code   chain.Code `json:"code,omitempty"`
	CID    string     `json:"cid,omitempty"`
}

// Failure is the last line of a stream of results that broke off.
type Failure struct {
	Error *Problem `json:"error"`
}

// Message is the text that a draft asks to have signed.
type Message struct {
	Message  string   `json:"message"`
	Warnings []string `json:"warnings,omitempty"`
}

// Removed lists the tokens that are no longer tips.
type Removed struct {
	Removed []string `json:"removed"`
}

// Access is the content of a repo's access file.
type Access struct {
	Secret string `json:"secret"`
	// Certificate is the daemon's, if it serves TLS. It need not name the address that is dialled.
	Certificate []byte `json:"certificate,omitempty"`
}

// ReadAccess reads what a running daemon left in its repo.
func ReadAccess(repo string) (access Access, err error) {
	data, err := os.ReadFile(filepath.Join(repo, repofile.Access))
	if err == nil {
		err = json.Unmarshal(data, &access)
	}
	return access, err
}

// Reachable gives the address by which this machine can dial a listener.
func Reachable(bound *net.TCPAddr) string {
	if bound.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(bound.Port))
	}
	return bound.String()
}

// ServerLog is for net/http, which reports a handler's panic among its callers' mistakes.
func ServerLog(logger *slog.Logger) *log.Logger { return log.New(serverLog{logger}, "", 0) }

type serverLog struct{ *slog.Logger }

func (l serverLog) Write(line []byte) (int, error) {
	if text := strings.TrimSpace(string(line)); strings.HasPrefix(text, "http: panic") {
		l.Error(text)
	} else {
		l.Debug(text)
	}
	return len(line), nil
}
