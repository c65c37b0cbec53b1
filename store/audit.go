package store

import (
	"fmt"
	"path/filepath"
	"strings"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// audit ends writes if a file has been damaged since opening: a compaction would give a damaged table's
// contents a new checksum.
func (s *Store) audit() error {
	if s.files == nil {
		return nil
	}
	var check func() ([]badgerdir.Damage, error)
	if err := s.withWritesHeld(func() error { check = s.files.audit(); return nil }); err != nil {
		return err
	}
	damage, err := check()
	if len(damage) == 0 {
		return err
	}
	sentences := describeDamage(filepath.Join(s.repo, dataFolder), damage)
	return s.stopWrites(damagedFiles(sentences))
}

// damagedFiles has a sentence for each damaged file.
type damagedFiles []string

func (damagedFiles) Is(target error) bool { return target == ErrDamaged }

func (d damagedFiles) Error() string {
	return fmt.Sprintf("%s: %s; stop the node, and run `cacaonode check` to repair it", ErrDamaged, strings.Join(d, ", and "))
}
