package chain

// breadthFirst lists entries breadth first from the tip, following the links of those that pass.
func (c *Chain) breadthFirst(follow func(*entry) bool) []*entry {
	seen := make([]bool, len(c.entries))
	order := append(make([]*entry, 0, len(c.entries)), c.entries[0])
	seen[0] = true
	for i := 0; i < len(order); i++ {
		if !follow(order[i]) {
			continue
		}
		for _, link := range order[i].links() {
			if !seen[link.index] {
				seen[link.index], order = true, append(order, link)
			}
		}
	}
	return order
}

// parentsFirst lists the entries that the tip reaches through kept ones alone, each after its links.
func (c *Chain) parentsFirst(keep func(*entry) bool) []*entry {
	seen := make([]bool, len(c.entries))
	order := make([]*entry, 0, len(c.entries))
	var visit func(*entry)
	visit = func(e *entry) {
		if seen[e.index] || !keep(e) {
			return
		}
		seen[e.index] = true
		for _, link := range e.links() {
			visit(link)
		}
		order = append(order, e)
	}
	visit(c.entries[0])
	return order
}

func everyEntry(*entry) bool { return true }
