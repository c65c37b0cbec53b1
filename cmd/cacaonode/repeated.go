package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// onRepeat is what a second, different value of a single-valued flag leads to.
type onRepeat uint8

const (
	allowRepeat onRepeat = iota
	warnOfRepeat
	// refuseRepeat is for a check: --ability a --ability b would ask only about b, and pass.
	refuseRepeat
)

// recordedValue remembers all that a flag was given, where pflag keeps only the last.
type recordedValue struct {
	pflag.Value
	onRepeat onRepeat
	given    []string
}

func (v *recordedValue) Set(text string) error {
	v.given = append(v.given, text)
	return v.Value.Set(text)
}

func recordValues(command *cobra.Command, name string) *recordedValue {
	flag := command.Flags().Lookup(name)
	recorded := &recordedValue{Value: flag.Value}
	flag.Value = recorded
	return recorded
}

func watchRepeats(command *cobra.Command, action onRepeat, names ...string) {
	for _, name := range names {
		recordValues(command, name).onRepeat = action
	}
}

func checkRepeats(command *cobra.Command) (err error) {
	command.Flags().Visit(func(flag *pflag.Flag) {
		v, isRecorded := flag.Value.(*recordedValue)
		switch {
		case !isRecorded || !slices.ContainsFunc(v.given, func(text string) bool { return text != v.given[0] }):
		case v.onRepeat == refuseRepeat:
			err = fmt.Errorf("--%s is given more than once, with different values; it takes one", flag.Name)
		case v.onRepeat == warnOfRepeat:
			say("warning: --%s is given more than once, and only the last counts", flag.Name)
		}
	})
	return err
}
