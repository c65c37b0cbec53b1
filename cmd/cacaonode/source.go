package main

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

// source is a SOURCE argument, read to its end.
type source struct {
	*node.Input
	name string // safe to print: never the text of a presentation, which may hold a private key
	file *os.File

	isAmongOthers bool
}

func openSource(arg string) (*source, error) {
	if isFolder(arg) {
		return nil, fmt.Errorf("%q is a folder, and a file is needed here; verify and import take folders", arg)
	}
	s := &source{name: arg}
	var reader io.Reader
	var err error
	if arg == "-" {
		if s.name, reader = "standard input", os.Stdin; isTerminal(os.Stdin) {
			say("paste a presentation, then press Enter and Ctrl-D")
		}
	} else if s.file, err = os.Open(arg); err == nil {
		reader = s.file
	} else if isText(arg) {
		s.name, reader = "the text given", strings.NewReader(arg)
	} else if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no file %q, and that is not a CID or the text of a presentation", arg)
	} else {
		return nil, err
	}
	if s.Input, err = node.Spool(reader); err != nil {
		return nil, errors.Join(err, s.closeFile())
	}
	return s, nil
}

// isText guesses, of an argument that names no file, whether it was meant to.
func isText(arg string) bool {
	const shortestToken, longestExtension = 200, 8
	bare := strings.Trim(arg, " \t\r\n\"'`")
	if _, err := node.ParseCID(bare); err == nil || strings.HasPrefix(bare, "eyJ") || strings.HasPrefix(bare, `["`) || strings.Contains(bare, "{") {
		return true
	}
	extension := filepath.Ext(arg)
	return len(arg) >= shortestToken && (extension == "" || len(extension) > longestExtension)
}

func (s *source) closeFile() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

func (s *source) close() error { return errors.Join(s.Close(), s.closeFile()) }

// nameInError names the source in an error.
func (s *source) nameInError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.name, err)
}

// withSource runs work on one SOURCE, with the repo held.
func (a *app) withSource(command *cobra.Command, arg string, work func(context.Context, backend, io.Reader) error) error {
	s, err := openSource(arg)
	if err != nil {
		return err
	}
	return errors.Join(a.withBackend(command, func(ctx context.Context, b backend) error {
		return s.nameInError(work(ctx, b, s.Input))
	}), s.close())
}

func readSource(arg string) ([]byte, error) {
	s, err := openSource(arg)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(s)
	return data, errors.Join(err, s.close())
}

// sourcesAsText reads SOURCEs for a JSON body. Any input means the same in base64.
func sourcesAsText(args []string) ([]string, error) {
	var texts []string
	for _, arg := range args {
		data, err := readSource(arg)
		if err != nil {
			return nil, err
		}
		if utf8.Valid(data) {
			texts = append(texts, string(data))
		} else {
			texts = append(texts, base64.StdEncoding.EncodeToString(data))
		}
	}
	return texts, nil
}
