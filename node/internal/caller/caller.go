// Package caller lets a node ask whoever began a call what that call may do. The answer travels in the
// call's context.
package caller

import "context"

// Caller is safe for concurrent use.
type Caller interface {
	// MayWait comes before each wait for peers or RPC endpoints. After an error, nobody may be asked.
	MayWait() error
	// WaitRefusal returns the error that MayWait has given, if any.
	WaitRefusal() error
	// MayRestore comes before anything of a backup is stored.
	MayRestore() error
}

type key struct{}

// With returns a context for the calls that c makes.
func With(ctx context.Context, c Caller) context.Context { return context.WithValue(ctx, key{}, c) }

// Of returns a context's caller. Without one it is the program itself, which may do anything.
func Of(ctx context.Context) Caller {
	if c, ok := ctx.Value(key{}).(Caller); ok {
		return c
	}
	return program{}
}

type program struct{}

func (program) MayWait() error     { return nil }
func (program) WaitRefusal() error { return nil }
func (program) MayRestore() error  { return nil }
