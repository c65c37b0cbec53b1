package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/cacaonode/cacaonode/node"
)

// signInSource is a sign-in given as --message and --signature.
type signInSource struct{ message, signature string }

func (s *signInSource) flags(command *cobra.Command) {
	command.Flags().StringVar(&s.message, "message", "", "the `file` (or -) with the text that a wallet signed")
	command.Flags().StringVar(&s.signature, "signature", "", "the wallet's signature over --message")
	watchRepeats(command, refuseRepeat, "message", "signature")
}

// orSources is the check on the arguments of a command that takes either.
func (s *signInSource) orSources(command *cobra.Command, args []string) error {
	switch hasMessage := command.Flags().Changed("message"); {
	case hasMessage != command.Flags().Changed("signature"):
		return errors.New("--message and --signature go together; give both")
	case hasMessage && len(args) > 0:
		return errors.New("give a SOURCE, or --message and --signature, but not both")
	case hasMessage:
		return nil
	}
	return expectArgs("at least one SOURCE (a CID, a file, a folder, - or a presentation's text)", 1, -1)(command, args)
}

func (a *app) withSignIn(command *cobra.Command, signIn signInSource, work sourceWork) error {
	message, err := readMessage(signIn.message)
	if err != nil {
		return err
	}
	if !utf8.ValidString(message) {
		return errors.New("the --message file is not UTF-8; save it as UTF-8")
	}
	pair, err := json.Marshal(map[string]string{"message": message, "signature": strings.TrimSpace(signIn.signature)})
	if err != nil {
		return err
	}
	s := &source{name: "the sign-in"}
	if s.Input, err = node.Spool(bytes.NewReader(pair)); err != nil {
		return err
	}
	return errors.Join(a.withBackend(command, func(ctx context.Context, b backend) error { return s.nameInError(work(ctx, b, s)) }), s.close())
}

// readMessage undoes what a shell or an editor adds on saving: a byte-order mark, CRLF and a last line feed.
// None of them can be in a message.
func readMessage(path string) (string, error) {
	data, err := readSource(path)
	if strings.Contains(path, "\n") { // the text itself
		data, err = []byte(path), nil
	}
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	message := strings.TrimRight(strings.ReplaceAll(string(data), "\r\n", "\n"), "\n")
	if err == nil && strings.TrimSpace(message) == "" {
		err = errors.New("the --message file is empty; it should hold the text that the wallet signed")
	}
	return message, err
}
