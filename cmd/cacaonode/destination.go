package main

import (
	"cmp"
	"errors"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cacaonode/cacaonode/config"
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

// find returns the file to write, unless that is a key or part of a repo. Open the repo first, since that may make it.
func (d *destination) find(a *app) (outFile, error) {
	repo, err := config.Repo(a.repo)
	if err != nil {
		return outFile{}, err
	}
	file, err := findOutFile(d.path)
	if err == nil {
		err = file.refuseProtected(repo)
	}
	if err != nil {
		return outFile{}, cannotWrite(d.path, err)
	}
	return file, nil
}

// bundleResult is what --json says of a bundle: where it went, or its text.
type bundleResult struct {
	CID    string       `json:"cid,omitempty"`
	File   string       `json:"file,omitempty"`
	Text   string       `json:"text,omitempty"`
	Counts *node.Counts `json:"counts,omitempty"`
}

// deliver sends what write produces to the file or to standard output, and returns it for --json.
func (d *destination) deliver(a *app, write func(io.Writer) error) (bundleResult, error) {
	switch {
	case d.isFile():
		file, err := d.find(a)
		if err != nil {
			return bundleResult{}, err
		}
		return bundleResult{File: d.path}, file.write(write)
	case a.json:
		var text strings.Builder
		err := write(&text)
		return bundleResult{Text: strings.TrimSpace(text.String())}, err
	}
	return bundleResult{}, write(a.out)
}
