package main

import (
	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) revokeCommand() *cobra.Command {
	s := &signing{store: backend.Revoke, identities: func(tokens []node.Detail) (issuers []string) {
		for _, token := range tokens {
			issuers = append(issuers, token.Issuer)
		}
		return issuers
	}}
	command := &cobra.Command{
		Use:   "revoke SOURCE --key KEY",
		Short: "Revoke a token for ever, with all that was delegated from it",
		Long: `Sign a revocation of a token, store it, tell the peers and print its CID. It cannot be undone.
The signer must have issued the token or one of its ancestors.

For a wallet, --wallet prints the text to sign. Then give that text and the signature back
with --message and --signature, and the SOURCE again if it is not in the store.`,
		Example: `  cacaonode revoke bafyrei… --key app

  cacaonode revoke bafyrei… --wallet 0x… > message.txt
  cacaonode revoke --message message.txt --signature 0x…`,
		Args: func(command *cobra.Command, args []string) error {
			if s.message != "" && len(args) == 0 {
				return nil
			}
			return oneSource(command, args)
		},
		RunE: func(command *cobra.Command, args []string) (err error) {
			if s.inputs, err = sourcesAsText(args); err != nil {
				return err
			}
			if len(s.inputs) > 0 {
				s.draft.Revoke = s.inputs[0]
			}
			return s.run(a, command)
		},
	}
	s.flags(command)
	return command
}
