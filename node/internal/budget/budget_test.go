package budget

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
)

const mib = 1 << 20

func TestLargeBodiesLeaveRoomForSmallerOnes(t *testing.T) {
	b := New(64 * mib) // 28 MiB of large bodies, and 4 of modest ones
	first, second := b.Claim(), b.Claim()
	if err := first.GrowTo(100 * mib); err != nil {
		t.Fatalf("a body larger than the budget, when it is alone: %v", err)
	}
	if err := second.GrowTo(mib); err != nil {
		t.Fatalf("a modest body: %v", err)
	}
	if err := second.GrowTo(mib + 1); !errors.Is(err, ErrSpent) {
		t.Fatalf("a second large body: %v", err)
	}
	for i := range 5 {
		if err := b.Claim().GrowTo(mib); errors.Is(err, ErrSpent) != (i == 4) {
			t.Fatalf("modest body %d: %v", i, err)
		}
	}
	if err := b.Claim().GrowTo(largestFree); err != nil {
		t.Fatalf("a small body: %v", err)
	}
	first.Release()
	first.Release()
	if err := second.GrowTo(28 * mib); err != nil {
		t.Fatalf("after a release: %v", err)
	}
}

func TestDecodingQueuesForAMultipleOfTheSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, admitted := New(64*mib), make(chan *Claim, 3)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		for range 3 {
			go func() {
				if c := b.Claim(); c.AwaitDecoding(ctx, 2*mib) == nil {
					admitted <- c
				}
			}()
		}
		for range 2 {
			if synctest.Wait(); len(admitted) != 1 {
				t.Fatalf("%d bodies of 2 MiB are decoded at once in 28 MiB", len(admitted))
			}
			(<-admitted).Release()
		}
	})
}
