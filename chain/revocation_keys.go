package chain

// PossibleKeys returns each key under which a revocation of the token may be filed. A token from [Decode] has one for
// each text that it may have signed, and any other has just [Token.SignedKey].
func (t *Token) PossibleKeys() []SignedKey {
	if t.model.Readings == nil {
		return []SignedKey{t.key}
	}
	var keys []SignedKey
	for reading := range t.model.Readings {
		keys = append(keys, t.keyOf(reading.Text))
	}
	return keys
}
