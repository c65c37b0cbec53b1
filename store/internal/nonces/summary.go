package nonces

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cacaonode/cacaonode/store/internal/durable"
)

// summaryFile holds a CRC-32 and a summary in JSON. Earlier releases pass over it, as its name is no number.
const summaryFile = "seconds"

// summary is what a log knows of nonces that its segments may lack. It is always on disk before it is relied on.
//
// Used and Lost leave out how far ahead a nonce may be dated, so that keys need not wait as long as wallets: each
// of their spans also covers that many seconds after it.
type summary struct {
	// Segment is the last one that was begun together with a summary. A later one is an earlier release's.
	Segment int64
	// Used covers every nonce that was ever accepted.
	Used spans
	// Lost is what Used was when the log last turned out to lack nonces, perhaps.
	Lost spans
	// RestartedAt is what the clock showed at that time, or zero. All up to it is refused too, in case the disk lost
	// even the summary's last writes. It is dropped once the clock shows an earlier time, since Lost is the proof
	// and this only a precaution.
	RestartedAt int64
	// Forgotten covers the nonces of the segments that were deleted, unless Lost does.
	Forgotten spans
}

// readSummary returns an empty summary for one that is missing or damaged. The log is then read as an earlier
// release's, by the floor that each segment states.
func readSummary(folder string) (summary, error) {
	data, err := os.ReadFile(filepath.Join(folder, summaryFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return summary{}, err
	}
	if len(data) < crc32.Size || binary.BigEndian.Uint32(data) != crc32.ChecksumIEEE(data[crc32.Size:]) {
		return summary{}, nil
	}
	var s summary
	if json.Unmarshal(data[crc32.Size:], &s) != nil {
		return summary{}, nil //nolint:nilerr // It is damaged: four zero bytes, for one, have the right CRC.
	}
	return s, nil
}

func (s summary) write(folder string) error {
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	sum := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(body))
	return durable.Replace(filepath.Join(folder, summaryFile), append(sum, body...))
}
