package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/node"
)

// destination is where a bundle goes, and in which format.
type destination struct{ path, format string }

const outputUsage = "write to this `file` (default standard output)"

func (d *destination) flags(command *cobra.Command, usage, defaultFormat string) {
	command.Flags().StringVarP(&d.path, "output", "o", "", usage)
	command.Flags().StringVar(&d.format, "format", "", "the bundle's format: car, carv2 or text (default "+defaultFormat+")")
}

func (d *destination) isFile() bool { return d.path != "" && d.path != "-" }

// formatOr returns the format asked for. A file defaults to a CAR, and a terminal or JSON needs text.
func (d *destination) formatOr(a *app, piped node.Format) (node.Format, error) {
	switch asked := node.Format(d.format); {
	case asked != "" && asked.Validate() != nil:
		return "", asked.Validate()
	case d.isFile():
		return cmp.Or(asked, "car"), nil
	case !a.json && !a.out.isTerminal:
		return cmp.Or(asked, piped), nil
	case asked == "car" || asked == "carv2":
		return "", errors.New("a binary CAR cannot go to a terminal or into JSON; use -o FILE or --format text")
	default:
		return cmp.Or(asked, "text"), nil
	}
}

// bundleResult is what --json says of a bundle: where it went, or its text.
type bundleResult struct {
	CID  string `json:"cid,omitempty"`
	File string `json:"file,omitempty"`
	Text string `json:"text,omitempty"`
}

// deliver sends what write produces to the file or to standard output, and returns it for --json.
func (d *destination) deliver(a *app, write func(io.Writer) error) (bundleResult, error) {
	switch {
	case d.isFile():
		return bundleResult{File: d.path}, writeFile(d.path, write)
	case a.json:
		var text strings.Builder
		err := write(&text)
		return bundleResult{Text: strings.TrimSpace(text.String())}, err
	}
	return bundleResult{}, write(a.out)
}

// writeFile replaces a file only once its new content is whole and on disk.
func writeFile(path string, write func(io.Writer) error) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() { // a device, pipe or link stays what it is
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(path), fmt.Sprintf(".%s.%d", filepath.Base(path), os.Getpid())), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(write(file), file.Sync(), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}
