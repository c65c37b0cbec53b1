package api

import (
	"context"
	"log/slog"
	"net/http"
	"slices"

	"github.com/cacaonode/cacaonode/node"
)

// audit logs who did something. Give it nothing of a request's query or headers, which may hold secrets.
func (v *visit) audit(message string, details ...slog.Attr) {
	v.server.auditLog.info(message, append(v.identity(), details...)...)
}

func (v *visit) identity() []slog.Attr {
	return []slog.Attr{slog.String("client", v.client), slog.String("token", v.credential.name)}
}

func (v *visit) auditRefusal(route route, f *failure) {
	if f.Status != http.StatusUnauthorized && f.Status != http.StatusForbidden && f.Status != http.StatusMisdirectedRequest {
		return
	}
	details := []slog.Attr{slog.String("route", route.pattern), slog.Int("status", f.Status)}
	if f.missingScope != noScope {
		details = append(details, slog.String("needs", f.missingScope.String()))
	}
	v.audit("refused access", details...)
}

func (v *visit) auditRevocation(result node.Imported) {
	if result.Stored && len(result.Tokens) > 0 && len(result.Tokens[0].Revokes) > 0 {
		var targets cidSample
		targets.add(result.Tokens[0].Revokes...)
		v.audit("revoked", slog.String("revocation", result.CID), slog.String("issuer", result.Issuer), targets.attribute())
	}
}

// noteVerdict counts a verdict, and logs it at debug.
func (v *visit) noteVerdict(verdict *node.Verdict) {
	v.server.metrics.count(verdict)
	ctx, logger := context.Background(), v.server.logger
	if !logger.Enabled(ctx, slog.LevelDebug) {
		return
	}
	codes := make([]string, len(verdict.Problems))
	for i, problem := range verdict.Problems {
		codes[i] = string(problem.Code)
	}
	slices.Sort(codes)
	logger.LogAttrs(ctx, slog.LevelDebug, "verdict", append(v.identity(),
		slog.String("cid", clipCID(verdict.CID)), slog.String("status", string(verdict.Status)), slog.Any("codes", slices.Compact(codes)))...)
}

// cidSample is a count of CIDs and the first few, which keeps a line short.
type cidSample struct {
	count int
	first []string
}

func (s *cidSample) add(cids ...string) {
	const most = 8
	s.count += len(cids)
	for _, c := range cids[:min(len(cids), most-len(s.first))] {
		s.first = append(s.first, clipCID(c))
	}
}

func (s *cidSample) attribute() slog.Attr {
	return slog.GroupAttrs("", slog.Int("count", s.count), slog.Any("cids", s.first))
}

// clipCID shortens a CID that holds data in place of a hash.
func clipCID(text string) string {
	const longest = 120
	return text[:min(len(text), longest)]
}
