// Package badgerdir reads the files of a Badger 1.6 database without Badger, which on opening would skip a
// damaged table, cut a damaged log and say nothing.
//
// Start with [Inspect], before opening. [Salvage] reads what is left of a database that fails it, and
// [Stage] begins the one that takes its place.
package badgerdir

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

// Damage is what is wrong with one file.
type Damage struct{ File, Problem string }

const missing = "is missing"

// Findings is the state of a database's files.
type Findings struct {
	Damage []Damage
	// Torn are the ends of files that a crash left half written. Nothing in them was acknowledged.
	Torn []Fragment
	// Unchecked are the tables that a brief inspection left to Badger, which hashes each on opening.
	Unchecked []uint64
	// Unflushed is about the size of the table that replaying the logs will leave in memory.
	Unflushed int64
}

// Inspect checks all that Badger relies on when it opens: the manifest, every table, and the logs from
// where the tables end. The logs must be whole up to the last acknowledged write, if that is known.
// Older records are checked as they are read. Inspect changes nothing.
//
// It is brief, if it may be, only about a database that was closed cleanly.
func Inspect(folder string, acknowledged *Position, isBrief bool) (Findings, error) {
	if _, err := os.Stat(folder); errors.Is(err, os.ErrNotExist) {
		return Findings{Damage: []Damage{{"", missing}}}, nil
	}
	t, err := checkTables(folder, isBrief)
	if err != nil {
		return Findings{}, err
	}
	findings := Findings{Damage: t.damage, Torn: t.torn, Unchecked: t.unchecked}
	if len(t.damage) == 0 {
		err = findings.checkLogs(folder, t.head, acknowledged)
	}
	if isBrief && err == nil && (len(findings.Damage)+len(findings.Torn) > 0 || acknowledged == nil || t.head != *acknowledged) {
		return Inspect(folder, acknowledged, false)
	}
	slices.SortFunc(findings.Damage, func(a, b Damage) int { return strings.Compare(a.File, b.File) })
	return findings, err
}

func (f *Findings) checkLogs(folder string, from Position, acknowledged *Position) error {
	logs, err := Logs(folder)
	if err != nil {
		return err
	}
	// A crash can leave a gap in the last write, and its commit behind that. Only a record of what was
	// acknowledged can tell that from damage.
	due, tornCommits := *cmp.Or(acknowledged, &from), 0
	if acknowledged != nil {
		tornCommits = 1
	}
	last := slices.Max(append(logs, from.Log, due.Log))
	for ; from.Log <= last; from = (Position{Log: from.Log + 1}) {
		data, size, err := readLog(folder, from)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
		least := from.Offset
		if from.Log == due.Log {
			least = max(least, due.Offset)
		}
		usable, laterCommits := replayableLength(data)
		f.Unflushed += tableBytes(data[:usable])
		name, end := LogName(from.Log), from.Offset+int64(usable)
		switch {
		case err != nil:
			f.Damage = append(f.Damage, Damage{name, missing})
		case size < least:
			f.Damage = append(f.Damage, Damage{name, fmt.Sprintf("is %d bytes short", least-size)})
		case end == size:
		case end < least || from.Log < last || laterCommits > tornCommits || acknowledged == nil && looksDamaged(data[usable:]):
			f.Damage = append(f.Damage, Damage{name, fmt.Sprintf("has a bad record after byte %d", end)})
		default:
			f.Torn = append(f.Torn, Fragment{name, end, data[usable:]})
		}
	}
	return nil
}
