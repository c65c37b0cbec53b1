package chain

import (
	"encoding/json"
	"time"
)

// AsOf says how fresh a node's knowledge of revocations is. As JSON it is a time, or null for never.
type AsOf struct {
	// Applies is false on a node without peers to be level with. A verdict's JSON then leaves it out.
	Applies bool
	// Time is when the node was last level with one of them, or zero for never.
	Time time.Time
}

// MarshalJSON writes the time, or null.
func (a AsOf) MarshalJSON() ([]byte, error) {
	if a.Time.IsZero() {
		return []byte("null"), nil
	}
	return a.Time.UTC().MarshalJSON()
}

// UnmarshalJSON reads a time, or null.
func (a *AsOf) UnmarshalJSON(text []byte) error {
	*a = AsOf{Applies: true}
	return json.Unmarshal(text, &a.Time)
}
