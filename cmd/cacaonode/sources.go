package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

type sourceWork func(context.Context, backend, *source) error

// withSources runs work on each SOURCE, and on each file of a folder, with the repo held. It goes on past
// one that fails, since the others are none the worse for it.
func (a *app) withSources(command *cobra.Command, args []string, work sourceWork) error {
	names, failures := expandFolders(args)
	opened := map[int]*source{} // before the repo is taken, since a stream's writer may need it
	for i, name := range names {
		info, err := os.Stat(name)
		if len(names) == 1 || name == "-" || err == nil && info.Mode()&os.ModeNamedPipe != 0 {
			if opened[i], err = openSource(name); err != nil {
				return errors.Join(failures, err)
			}
		}
	}
	if len(names) == 0 {
		return failures
	}
	return a.withBackend(command, func(ctx context.Context, b backend) error {
		for i, name := range names {
			if ctx.Err() != nil {
				if failures == nil {
					return ctx.Err()
				}
				break
			}
			s, err := opened[i], error(nil)
			if s == nil {
				s, err = openSource(name)
			}
			if err == nil {
				s.isAmongOthers = len(args) > 1 || name != args[0]
				err = errors.Join(s.nameInError(work(ctx, b, s)), s.close())
			}
			failures = errors.Join(failures, err)
		}
		return failures
	})
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// expandFolders puts a folder's files in its place.
func expandFolders(args []string) (names []string, failures error) {
	for _, arg := range args {
		if arg == "-" || !isFolder(arg) {
			names = append(names, arg)
			continue
		}
		files, err := listFolder(arg)
		if err == nil && len(files) == 0 { // or a caller could take zero verdicts for success
			err = fmt.Errorf("the folder %q has no files", arg)
		}
		names, failures = append(names, files...), errors.Join(failures, err)
	}
	return names, failures
}

// listFolder lists the files at any depth by name, but not those that a desktop hides.
func listFolder(folder string) (files []string, failures error) {
	entries, failures := os.ReadDir(folder)
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasPrefix(name, ".") || strings.EqualFold(name, "Thumbs.db") || strings.EqualFold(name, "desktop.ini") {
			continue
		}
		path := filepath.Join(folder, name)
		if path == "-" {
			path = "./-"
		}
		info, err := os.Stat(path)
		switch {
		case err != nil:
		case entry.IsDir():
			var more []string
			more, err = listFolder(path)
			files = append(files, more...)
		case info.Mode().IsRegular():
			files = append(files, path)
		default:
			err = fmt.Errorf("%q is not a plain file; give it as an argument of its own", path)
		}
		failures = errors.Join(failures, err)
	}
	return files, failures
}

// signInSource is a sign-in given as --message and --signature.
type signInSource struct{ message, signature string }

func (s *signInSource) flags(command *cobra.Command) {
	command.Flags().StringVar(&s.message, "message", "", "the `file` (or -) with the text that a wallet signed")
	command.Flags().StringVar(&s.signature, "signature", "", "the wallet's signature over --message")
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
