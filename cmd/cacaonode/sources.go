package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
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
