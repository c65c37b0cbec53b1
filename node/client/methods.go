package client

import (
	"context"
	"io"
	"net/http"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/node/internal/wire"
)

// Verify is [node.Node.Verify].
func (c *Client) Verify(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[*node.Verdict]) error) error {
	return callForEach(ctx, c, "POST /v1/verify", wire.Verifying(&options), input, take)
}

// VerifyCID is [node.Node.VerifyCID].
func (c *Client) VerifyCID(ctx context.Context, tip cid.Cid, options node.Options) (*node.Verdict, error) {
	return callForOne[*node.Verdict](ctx, c, "GET /v1/chains/"+tip.String(), wire.Verifying(&options), nil)
}

// Authorize is [node.Node.Authorize].
func (c *Client) Authorize(ctx context.Context, input io.Reader, request node.Request, options node.Options, take func(node.Batch[*node.Verdict]) error) error {
	return callForEach(ctx, c, "POST /v1/authorize", wire.Authorizing(&request, &options), input, take)
}

// Import is [node.Node.Import].
func (c *Client) Import(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[node.Imported]) error) error {
	return c.call(ctx, "POST /v1/import", wire.Importing(&options), input, func(response *http.Response) error {
		if err := readEach(response, take); err != nil {
			return err
		}
		if counts, found := wire.CountsIn(response.Trailer); found && options.Restored != nil {
			options.Restored(counts)
		}
		return nil
	})
}

// Show is [node.Node.Show].
func (c *Client) Show(ctx context.Context, input io.Reader, options node.Options, take func(node.Batch[node.Description]) error) error {
	return callForEach(ctx, c, "POST /v1/show", wire.Reach(&options), input, take)
}

// Export is [node.Node.Export].
func (c *Client) Export(ctx context.Context, w io.Writer, selection node.Selection, options node.Options) error {
	route := "GET /v1/export"
	if selection.Input != nil {
		route = "POST /v1/export"
	}
	return c.call(ctx, route, wire.Exporting(&selection, &options), selection.Input, func(response *http.Response) error {
		if counts, found := wire.CountsIn(response.Header); found && selection.BeforeWriting != nil {
			exported := node.Exported{Counts: counts, Warning: wire.WarningIn(response.Header)}
			if err := selection.BeforeWriting(exported); err != nil {
				return err
			}
		}
		_, err := io.Copy(w, response.Body)
		return err
	})
}

// Convert is [node.Node.Convert].
func (c *Client) Convert(ctx context.Context, input io.Reader, form node.Form, format node.Format, options node.Options) (converted node.Converted, err error) {
	err = c.call(ctx, "POST /v1/convert", wire.Converting(&form, &format, &options), input, func(response *http.Response) (err error) {
		converted.CID = response.Header.Get(wire.CIDHeader)
		converted.Warning = wire.WarningIn(response.Header)
		converted.Data, err = io.ReadAll(response.Body)
		return err
	})
	return converted, err
}

// Prepare is [node.Node.Prepare].
func (c *Client) Prepare(ctx context.Context, draft node.Draft, options node.Options) (string, error) {
	answer, err := post[node.Draft, wire.Message](ctx, c, "POST /v1/drafts", draft, options)
	return answer.Message, err
}

// Delegate is [node.Node.Delegate].
func (c *Client) Delegate(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error) {
	return post[node.Signed, node.Imported](ctx, c, "POST /v1/delegate", signed, options)
}

// Revoke is [node.Node.Revoke].
func (c *Client) Revoke(ctx context.Context, signed node.Signed, options node.Options) (node.Imported, error) {
	return post[node.Signed, node.Imported](ctx, c, "POST /v1/revoke", signed, options)
}

// List is [node.Node.List].
func (c *Client) List(ctx context.Context, query node.Query) (node.Page, error) {
	return callForOne[node.Page](ctx, c, "GET /v1/tokens", wire.Listing(&query), nil)
}

// Remove is [node.Node.Remove].
func (c *Client) Remove(ctx context.Context, tips []cid.Cid) error {
	_, err := callForOne[wire.Removed](ctx, c, "POST /v1/remove", wire.Removing(&tips), nil)
	return err
}

// Collect is [node.Node.Collect].
func (c *Client) Collect(ctx context.Context, options node.CollectOptions) (node.Collected, error) {
	return callForOne[node.Collected](ctx, c, "POST /v1/gc", wire.Collecting(&options), nil)
}

// Check is [node.Node.Check].
func (c *Client) Check(ctx context.Context) (node.Report, error) {
	return callForOne[node.Report](ctx, c, "POST /v1/check", nil, nil)
}

// AcceptLoss is [node.Node.AcceptLoss].
func (c *Client) AcceptLoss(ctx context.Context) (node.Report, error) {
	return callForOne[node.Report](ctx, c, "POST /v1/check", wire.Checking(new(true)), nil)
}

// Identity is [node.Node.Identity].
func (c *Client) Identity(ctx context.Context) (node.Identity, error) {
	return callForOne[node.Identity](ctx, c, "GET /v1/node", nil, nil)
}

// Peers is [node.Node.Peers].
func (c *Client) Peers(ctx context.Context) ([]node.Peer, error) {
	return callForOne[[]node.Peer](ctx, c, "GET /v1/peers", nil, nil)
}
