package main

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) delegateCommand() *cobra.Command {
	s := &signing{store: backend.Delegate, identities: func(tokens []node.Detail) []string {
		if len(tokens) == 0 {
			return nil
		}
		return []string{tokens[0].Audience}
	}}
	var resources, abilities, caveats, parents []string
	command := &cobra.Command{
		Use:   "delegate --key KEY --audience DID --resource URI --ability A",
		Short: "Sign a delegation, store it and print its CID",
		Long: `Sign a delegation of every --ability on every --resource, store it and print its CID.
One that exceeds or outlives its --parent is refused, with exit status 1.

For a wallet, --wallet prints the text to sign. Then give that text and the signature back
with --message and --signature, and any --parent that is not in the store. A --domain,
--chain-id or --statement must then agree with the text.`,
		Example: `  cacaonode delegate --key app --parent bafyrei… --audience did:key:z6Mk… \
    --resource https://files.example.com/reports/ --ability crud/read --expires 1h

  cacaonode delegate --wallet 0x… --audience did:key:z6Mk… \
    --resource https://files.example.com/ --ability 'crud/*' > message.txt
  cacaonode delegate --message message.txt --signature 0x…`,
		Args: noArguments,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			isLogin := s.draft.Nonce != "" && resources == nil && abilities == nil
			if s.message == "" && (s.draft.Audience == "" || !isLogin && (resources == nil || abilities == nil)) {
				return errors.New("a delegation needs --audience, --resource and --ability")
			}
			if s.draft.Grants, err = everyGrant(resources, abilities, caveats); err != nil {
				return err
			}
			if s.inputs, err = sourcesAsText(parents); err != nil {
				return err
			}
			s.draft.Parents = s.inputs
			for _, warning := range s.draft.Warnings() {
				say("warning: %s", warning)
			}
			return s.run(a, command)
		},
	}
	flags := command.Flags()
	flags.StringVar(&s.draft.Audience, "audience", "", "the `DID` or 0x address to delegate to")
	flags.StringArrayVar(&resources, "resource", nil, "a `URI`; one that ends in / covers what is below it; repeatable")
	flags.StringArrayVar(&abilities, "ability", nil, "an ability such as crud/read, crud/* or *; repeatable")
	flags.StringArrayVar(&caveats, "caveat", nil, "a `JSON` object of conditions; repeat it for alternatives")
	flags.StringArrayVar(&parents, "parent", nil, "the `SOURCE` of a token to delegate from; repeatable")
	flags.StringVar(&s.draft.Nonce, "nonce", "", "the nonce, as for a login, which needs no --resource or --ability (default random)")
	flags.Func("not-before", "a `time`, such as 2026-01-31, now, '2d ago', or 1w for a week from now", parseInto(&s.draft.NotBefore, parseTimeFlag))
	flags.Func("expires", "a `time`, a duration from now, or never (default 24h, or the parent's end if sooner)", func(text string) error {
		if s.draft.NeverExpires = text == "never"; s.draft.NeverExpires {
			s.draft.Expires = nil
			return nil
		}
		return parseInto(&s.draft.Expires, parseTimeFlag)(text)
	})
	watchRepeats(command, warnOfRepeat, "audience", "nonce", "not-before", "expires")
	s.flags(command)
	for _, signedAlready := range []string{"audience", "resource", "ability", "caveat", "not-before", "expires", "nonce"} {
		command.MarkFlagsMutuallyExclusive("message", signedAlready)
	}
	return command
}

func everyGrant(resources, abilities, caveatTexts []string) ([]node.Grant, error) {
	var caveats []json.RawMessage
	for _, text := range caveatTexts {
		if !json.Valid([]byte(text)) {
			return nil, fmt.Errorf(`the caveat %q is not JSON such as {"status":"draft"}`, text)
		}
		caveats = append(caveats, json.RawMessage(text))
	}
	var grants []node.Grant
	for _, resource := range resources {
		for _, ability := range abilities {
			grants = append(grants, node.Grant{Resource: resource, Ability: ability, Caveats: caveats})
		}
	}
	return grants, nil
}
