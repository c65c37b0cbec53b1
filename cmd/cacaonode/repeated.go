package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cacaonode/cacaonode/node"
)

// recordedValue is a single-valued flag that remembers all that it was given, where pflag keeps only the last.
type recordedValue struct {
	pflag.Value
	given []string
	// isSame is set if the flag is a check, whose values must all mean the same.
	isSame func(a, b string) bool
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

// markChecks names flags for refuseSecondValues.
func markChecks(command *cobra.Command, isSame func(a, b string) bool, names ...string) {
	for _, name := range names {
		recordValues(command, name).isSame = isSame
	}
}

// refuseSecondValues catches --domain a --domain b, which would check only b, and pass.
func refuseSecondValues(command *cobra.Command) (err error) {
	command.Flags().Visit(func(flag *pflag.Flag) {
		if check, ok := flag.Value.(*recordedValue); ok && check.isSame != nil {
			for _, text := range check.given {
				if first := check.given[0]; text != first && !check.isSame(first, text) {
					err = fmt.Errorf("--%s is given more than once, with different values; it takes one", flag.Name)
				}
			}
		}
	})
	return err
}

var (
	sameText     = func(a, b string) bool { return a == b }
	sameBool     = sameWhenParsed(strconv.ParseBool)
	sameDuration = sameWhenParsed(node.ParseDuration)
	sameTime     = sameWhenParsed(func(text string) (int64, error) {
		moment, err := node.ParseTime(text)
		return moment.UnixMilli(), err
	})
)

func sameWhenParsed[T comparable](parse func(string) (T, error)) func(a, b string) bool {
	return func(a, b string) bool {
		first, firstErr := parse(a)
		second, secondErr := parse(b)
		return firstErr == nil && secondErr == nil && first == second
	}
}
