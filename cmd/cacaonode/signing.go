package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
)

// signing is the part that delegate and revoke share: who signs, and where the result goes.
type signing struct {
	key, wallet, chainID string
	message, signature   string
	draft                node.Draft
	options              node.Options
	to                   destination
	format               node.Format
	signInValues         map[string]*recordedValue

	// inputs are the parents or the target, as text.
	inputs []string
	// identities picks, from the tokens of an input's chain, the DIDs that could sign the new one.
	identities func([]node.Detail) []string
	store      func(backend, context.Context, node.Signed, node.Options) (node.Imported, error)
}

func (s *signing) flags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&s.key, "key", "", "sign with this `KEY`")
	flags.StringVar(&s.wallet, "wallet", "", "print the text for this `account` to sign: a did:pkh, or a 0x address")
	flags.StringVar(&s.chainID, "chain-id", "", "the EVM chain of a 0x address (default 1); with --key, sign as that Ethereum account")
	flags.StringVar(&s.draft.Domain, "domain", "", "the domain that a sign-in names (default localhost)")
	flags.StringVar(&s.draft.Statement, "statement", "", "a sentence of your own for a sign-in")
	flags.StringVar(&s.message, "message", "", "the `file` (or -) with the text that the wallet signed")
	flags.StringVar(&s.signature, "signature", "", "the wallet's signature over --message")
	watchRepeats(command, warnOfRepeat, "key", "wallet", "message", "signature")
	s.signInValues = map[string]*recordedValue{}
	for _, field := range signInFields {
		s.signInValues[field.flag] = recordValues(command, field.flag)
	}
	command.MarkFlagsOneRequired("key", "wallet", "message")
	command.MarkFlagsMutuallyExclusive("key", "wallet", "message")
	command.MarkFlagsRequiredTogether("message", "signature")
	s.to.flags(command, "also write the token and its parents to this `file`; with -, print them in place of the CID", "car, or text on a terminal; only with -o")
	lookupFlags(command, &s.options)
}

func (s *signing) run(a *app, command *cobra.Command) error {
	signed := node.Signed{Signature: strings.TrimSpace(s.signature), Inputs: s.inputs}
	var key *node.Key
	repo, err := config.Repo(a.repo)
	switch {
	case err != nil:
	case s.key != "":
		key, err = node.LoadKey(repo, s.key)
	case s.message != "":
		signed.Message, err = readMessage(s.message)
	case s.to.path != "":
		err = errors.New("-o is for the signed token; redirect standard output to save the text to sign")
	}
	if err == nil {
		err = s.chooseFormat(a)
	}
	if err != nil {
		return err
	}
	return a.withBackend(command, func(ctx context.Context, b backend) (err error) {
		if s.to.isFile() {
			if _, err := s.to.find(a); err != nil {
				return err
			}
		}
		if s.message == "" {
			if signed.Message, err = s.prepare(ctx, b, key); err != nil {
				return err
			}
		}
		if err := s.requireAgreement(signed.Message); err != nil {
			return err
		}
		if s.wallet != "" {
			return a.printMessage(command, signed.Message)
		}
		if key != nil {
			if signed.Signature, err = key.Sign(signed.Message); err != nil {
				return err
			}
		}
		result, err := s.store(b, ctx, signed, s.options)
		if err != nil {
			return err
		}
		handoverPrinter{}.say(result.Handover)
		return s.finish(ctx, a, b, result)
	})
}

// chooseFormat comes before signing, since a stored revocation cannot be taken back.
func (s *signing) chooseFormat(a *app) (err error) {
	if s.to.path != "" {
		s.format, err = s.to.formatOr(a, "car")
	} else if s.to.format != "" {
		say("warning: --format does nothing without -o; -o - prints the bundle")
	}
	return err
}

func (s *signing) prepare(ctx context.Context, b backend, key *node.Key) (string, error) {
	switch {
	case key == nil && strings.HasPrefix(s.wallet, "0x"):
		s.draft.Issuer = "did:pkh:eip155:" + cmp.Or(s.chainID, "1") + ":" + s.wallet
	case key == nil:
		s.draft.Issuer = s.wallet
	case s.chainID != "":
		if s.draft.Issuer = key.Account(s.chainID); s.draft.Issuer == "" {
			return "", errors.New("--chain-id needs a secp256k1 key")
		}
	default: // a secp256k1 key signs as whichever of its identities the chain calls for
		var wanted []string
		for _, input := range s.inputs {
			err := b.Show(ctx, strings.NewReader(input), s.options, func(batch node.Batch[node.Description]) error {
				for _, description := range batch.Results {
					wanted = append(wanted, s.identities(description.Tokens)...)
				}
				return nil
			})
			if err != nil {
				return "", err
			}
		}
		s.draft.Issuer = key.Among(wanted)
	}
	return b.Prepare(ctx, s.draft, s.options)
}

func (a *app) printMessage(command *cobra.Command, message string) error {
	err := report(a, map[string]string{"message": message}, func() { a.out.exactText(message) })
	if err == nil && a.out.Flush() == nil && isTerminal(os.Stderr) {
		say("have the wallet sign exactly that text, then run `%s --message FILE --signature SIGNATURE`", command.CommandPath())
	}
	return err
}

// finish prints the new token's CID, and writes its bundle if that was asked for.
func (s *signing) finish(ctx context.Context, a *app, b backend, result node.Imported) error {
	var bundle bundleResult
	if s.to.path != "" {
		tip, err := node.ParseCID(result.CID)
		if err != nil {
			return err
		}
		selection := node.Selection{Tips: []cid.Cid{tip}, Format: s.format, Partial: true}
		bundle, err = s.to.export(ctx, a, b, selection, s.options)
		if err != nil {
			return fmt.Errorf("%s is stored, but its bundle was not written: %w", result.CID, err)
		}
		if !s.to.isFile() && !a.json {
			return nil
		}
	}
	withBundle := struct {
		node.Imported
		File string `json:"file,omitempty"`
		Text string `json:"text,omitempty"`
	}{result, bundle.File, bundle.Text}
	return report(a, withBundle, func() { a.out.line("%s", result.CID) })
}
