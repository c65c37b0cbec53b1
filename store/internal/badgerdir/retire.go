package badgerdir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// A log can go once no live key points into it, and the tables cover it, so that it need never be replayed.

// Value names one write of a key.
type Value struct {
	Key     string
	Version uint64
	Size    int // of its record
}

// Values lists the writes in a log, up to an end, whose values have at least some size.
func Values(folder string, log uint32, end Position, least int) (values []Value, isWhole bool, err error) {
	data, size, err := readLog(folder, Position{Log: log})
	if err != nil {
		return nil, false, err
	}
	if log == end.Log {
		data = data[:min(size, end.Offset)]
	}
	for r := range records(data) {
		if !r.isWhole {
			return nil, false, nil
		}
		if len(r.value) >= least {
			// Badger's own clean-up, which earlier releases ran, moved a value under another key of the same version.
			key := strings.TrimPrefix(string(r.key), movedPrefix)
			values = append(values, Value{key, r.version, r.end - r.start})
		}
	}
	return values, true, nil
}

// BeginLog makes an empty log, to which a database that is closed will write next.
func BeginLog(folder string, log uint32) error {
	file, err := os.OpenFile(filepath.Join(folder, LogName(log)), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), durable.SyncFolder(folder))
}

// DeleteLogs deletes logs of a database that is closed. It refuses one that the tables do not cover.
func DeleteLogs(folder string, logs []uint32) error {
	t, err := checkTables(folder, false)
	if err != nil {
		return err
	}
	if len(t.damage) > 0 {
		return fmt.Errorf("%s %s", filepath.Join(folder, t.damage[0].File), t.damage[0].Problem)
	}
	for _, log := range logs {
		if log >= t.head.Log {
			return fmt.Errorf("the tables do not cover the log %s", LogName(log))
		}
		if err := os.Remove(filepath.Join(folder, LogName(log))); err != nil {
			return err
		}
	}
	return durable.SyncFolder(folder)
}
