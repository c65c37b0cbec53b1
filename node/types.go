package node

import (
	"io"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// The types in a node's methods, so that a program needs only this package.
type (
	// Verdict is the answer about one token.
	Verdict = chain.Verdict
	// Status is a verdict in a word.
	Status = chain.Status
	// Problem is one reason for a verdict, and the error for an operation that a rule refuses.
	Problem = chain.Problem
	// Link is one token of a verdict's chain.
	Link = chain.Link
	// Detail is a token in full.
	Detail = chain.Detail
	// Grant is an ability on a resource.
	Grant = chain.Grant
	// Request is something that an audience wants to do.
	Request = chain.Request
	// Form is a way to write a signed token.
	Form = chain.Form
	// Format is a way to write a bundle.
	Format = bundle.Format
	// Input is a stream that has been read to its end.
	Input = bundle.Input
	// Query selects stored tokens.
	Query = store.Query
	// Page is part of a listing.
	Page = store.Page
	// Collected is what a collection dropped.
	Collected = store.Collected
	// Report is what a check found.
	Report = store.Report
	// Peer is one connection.
	Peer = exchange.Peer
)

// The statuses of a verdict.
const (
	Valid      = chain.Valid
	Invalid    = chain.Invalid
	Incomplete = chain.Incomplete
)

// Spool reads a stream to its end. A command does that before it takes the repo, since whatever is
// writing the stream may need the repo too.
func Spool(r io.Reader) (*Input, error) { return bundle.Spool(r) }

// ParseCID reads a CID in any multibase, also as ipfs://CID or /ipfs/CID.
func ParseCID(text string) (cid.Cid, error) { return bundle.ParseCID(text) }
