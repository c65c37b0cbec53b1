package main

import (
	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

func (a *app) idCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "id",
		Short: "Print this node's peer ID, then its addresses",
		Long:  "Print this node's peer ID, then its addresses. With no daemon running, they are the fixed ones that it would listen on.",
		Args:  noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return runQuery(a, command, backend.Identity, func(identity node.Identity) {
				for _, line := range append([]string{identity.ID}, identity.Addresses...) {
					a.out.line("%s", line)
				}
			})
		},
	}
}

func (a *app) peersCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "peers",
		Short: "List the daemon's connections",
		Args:  noArguments,
		RunE: func(command *cobra.Command, _ []string) error {
			return runQuery(a, command, backend.Peers, func(peers []node.Peer) {
				if len(peers) == 0 {
					say("no peer is connected; only a daemon stays connected to its peers")
				}
				for _, peer := range peers {
					a.out.line("%s/p2p/%s  %s%s", peer.Address, peer.ID, peer.Direction, map[bool]string{true: ", configured"}[peer.Configured])
				}
			})
		},
	}
}
