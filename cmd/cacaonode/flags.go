package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cacaonode/cacaonode/node"
)

// lookupFlags say where to look for what an input lacks, and which signatures count.
func lookupFlags(command *cobra.Command, o *node.Options) {
	flags := command.Flags()
	flags.BoolVar(&o.Offline, "offline", false, "ask no peer, and no RPC endpoint but those given with --rpc")
	flags.Func("timeout", "wait this `duration` for peers and endpoints (default 10s, or verify.timeout)", func(text string) (err error) {
		o.Timeout, err = node.ParseDuration(text)
		return err
	})
	flags.StringArrayVar(&o.Peers, "peer", nil, "also ask the peer at this `multiaddr`; repeatable")
	flags.StringArrayVar(&o.RPC, "rpc", nil, "an endpoint for contract wallets, as `CHAIN=URL`; repeatable")
	authenticityFlags(command, &o.Lenient, &o.DIDKeys)
	watchRepeats(command, warnOfRepeat, "lenient")
}

func authenticityFlags(command *cobra.Command, lenient **bool, didKeys *[]string) {
	command.Flags().BoolFunc("lenient", "accept sign-in texts outside the standards (default verify.lenient)", parseInto(lenient, strconv.ParseBool))
	command.Flags().StringArrayVar(didKeys, "did-key", nil, "pin a key that signs for a did:web or the like, as `DID=did:key:…`; repeatable")
}

// judgingFlags add to lookupFlags what a chain is held to.
func judgingFlags(command *cobra.Command, o *node.Options) {
	flags := command.Flags()
	flags.Func("at", "judge at this `time`: RFC 3339, a date, Unix seconds, now, '2d ago', or 1w for a week from now (default now)", parseInto(&o.At, node.ParseTime))
	flags.Func("skew", "allow clocks to differ by this `duration` (default none with --at, else 60s)", parseInto(&o.Skew, node.ParseDuration))
	flags.StringArrayVar(&o.Roots, "owner", nil, "a `DID` or 0x address that owns the resources; repeatable")
	flags.VarPF(flags.Lookup("owner").Value, "root", "", "another name for --owner").Hidden = true // one value, so the two add up
	flags.BoolVar(&o.Strict, "strict", false, "treat warnings as problems")
	flags.StringArrayVar(&o.RootDomains, "root-domain", nil, "each path must have a sign-in, and all its sign-ins must name this `domain`; repeat it for alternatives")
	flags.Func("max-age", "the tip must have been issued within this `duration`", parsePositiveInto(&o.MaxAge))
	stalenessFlag(command, &o.MaxStaleness)
	watchRepeats(command, warnOfRepeat, "at", "skew", "max-age", "max-staleness", "strict")
	lookupFlags(command, o)
}

func stalenessFlag(command *cobra.Command, bound *time.Duration) {
	const usage = "with peers, call no chain valid unless level with one within this `duration` (default verify.max_staleness, or no bound)"
	command.Flags().Func("max-staleness", usage, parsePositiveInto(bound))
}

// parsePositiveInto makes a flag's parser that refuses zero, which would stand for no bound.
func parsePositiveInto(bound *time.Duration) func(string) error {
	return func(text string) (err error) {
		if *bound, err = node.ParseDuration(text); err == nil && *bound <= 0 {
			err = errors.New("it must be above zero")
		}
		return err
	}
}

// explainFlagError replaces what strconv says of a flag's value.
func explainFlagError(_ *cobra.Command, err error) error {
	invalid, isValue := errors.AsType[*pflag.InvalidValueError](err)
	cause, isStrconv := errors.AsType[*strconv.NumError](err)
	if !isValue || !isStrconv {
		return err
	}
	expected := "a whole number"
	if cause.Func == "ParseBool" {
		expected = "true or false"
	}
	return fmt.Errorf("--%s takes %s, not %q", invalid.GetFlag().Name, expected, invalid.GetValue())
}

// parseInto makes a flag's parser that leaves its field nil until the flag is given.
func parseInto[T any](field **T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		value, err := parse(text)
		*field = &value
		return err
	}
}

// parseTimeFlag is node.ParseTime for the flags that also take a bare 0, as no time from now.
func parseTimeFlag(text string) (time.Time, error) {
	if text == "0" {
		return time.Now(), nil
	}
	return node.ParseTime(text)
}

// refuseEmptyFlags catches an unset shell variable. Otherwise --nonce "$NONCE" would check nothing, and pass.
func refuseEmptyFlags(command *cobra.Command) (err error) {
	command.Flags().Visit(func(flag *pflag.Flag) {
		list, isList := flag.Value.(pflag.SliceValue)
		isEmptyText := flag.Value.Type() == "string" && flag.Value.String() == ""
		if flag.Name != "cursor" && flag.Name != "data" && (isEmptyText || isList && slices.Contains(list.GetSlice(), "")) {
			err = fmt.Errorf("the value of --%s is empty", flag.Name)
		}
	})
	return err
}

// expectArgs is an argument check that names what is expected.
func expectArgs(what string, least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("%s takes %s, but got %d arguments", command.Name(), what, len(args))
		}
		return nil
	}
}

var (
	oneSource   = expectArgs("one SOURCE (a CID, a file, - or a presentation's text)", 1, 1)
	noArguments = expectArgs("no arguments", 0, 0)
)

func parseCIDs(args []string) ([]cid.Cid, error) {
	var cids []cid.Cid
	for i, arg := range args {
		c, err := node.ParseCID(arg)
		if err != nil {
			return nil, fmt.Errorf("argument %d: %w", i+1, err)
		}
		cids = append(cids, c)
	}
	return cids, nil
}

func requireFlags(command *cobra.Command, names ...string) {
	for _, name := range names {
		_ = command.MarkFlagRequired(name) // fails only for a flag that was never defined
	}
}
