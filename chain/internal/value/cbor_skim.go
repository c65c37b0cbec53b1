package value

// SkimCBOR reads the top levels of dag-cbor, and passes over what lies deeper: a list or a map within so many
// others comes back empty. What it passes over is not checked, and takes no memory, where a tree may take 64
// times its bytes.
func SkimCBOR(data []byte, nesting, levels int) (Value, error) {
	d := decoder{rest: string(data), nesting: nesting, unclaimed: len(data), levels: levels}
	return d.all()
}

// skip passes over so many items, with all that they hold.
func (d *decoder) skip(count uint64) {
	for ; count > 0 && d.err == nil; count-- {
		switch major, argument, _ := d.head(); major {
		case majorBytes, majorText:
			d.take(argument)
		case majorList, majorMap:
			count += d.itemsIn(major, argument)
		case majorTag:
			count++
		}
	}
}

// itemsIn counts a list's items, or a map's keys and values. It refuses a length that the rest could not hold,
// so no sum of them overflows.
func (d *decoder) itemsIn(major byte, length uint64) uint64 {
	if length > uint64(len(d.rest)) {
		d.fail("they end too early")
		return 0
	}
	if major == majorMap {
		return 2 * length
	}
	return length
}

// Count is how many values there are in v, with v itself.
func (v Value) Count() int {
	count := 1
	for i := range v.Items {
		count += v.Items[i].Count()
	}
	return count
}
