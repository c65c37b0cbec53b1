// Package cost fails a fuzzer on an input that takes time or memory out of proportion to its size. It imports
// nothing of the product, so any package's tests can use it.
//
// Memory is counted in bytes allocated, which no load on the machine changes. Time is the process's own CPU time,
// and is held to its bound only while fuzzing, so a plain go test is never timed.
package cost

import (
	"flag"
	"runtime/metrics"
	"testing"
	"time"
)

// What any input may take, and what each of its bytes adds. A tree takes 64 bytes for each byte of CBOR, a test may
// decode it several times, and a fuzzer's counters make all code several times slower.
const (
	leastMemory, memoryPerByte = 32 << 20, 4 << 10
	leastTime, timePerByte     = 500 * time.Millisecond, 20 * time.Microsecond
)

// Bound is what the work on one input may take.
type Bound struct{ size int }

// Watch fails t if, by its end, it has taken more than an input of so many bytes may.
func Watch(t testing.TB, size int) *Bound {
	bound := &Bound{size}
	memoryBefore := allocated()
	timeBefore := cpuTime()
	t.Cleanup(func() {
		memory := allocated() - memoryBefore
		if most := leastMemory + memoryPerByte*int64(bound.size); memory > most {
			t.Errorf("an input of %d bytes allocated %d, and may take %d", bound.size, memory, most)
		}
		spent := cpuTime() - timeBefore
		if most := leastTime + timePerByte*time.Duration(bound.size); spent > most && isFuzzing() {
			t.Errorf("an input of %d bytes took %s of CPU, and may take %s", bound.size, spent, most)
		}
	})
	return bound
}

// Add counts more bytes as input, such as what gzip unpacked to.
func (b *Bound) Add(size int) { b.size += size }

func isFuzzing() bool {
	pattern := flag.Lookup("test.fuzz")
	return pattern != nil && pattern.Value.String() != ""
}

func allocated() int64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}
