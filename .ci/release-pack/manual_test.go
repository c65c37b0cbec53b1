package main

import (
	"path"
	"regexp"
	"testing"
)

func TestThePackedManualsLinksStayInTheArchive(t *testing.T) {
	entries, err := manualEntries("../..", "top")
	if err != nil {
		t.Fatal(err)
	}
	isPacked := map[string]bool{}
	for _, e := range entries {
		isPacked[path.Clean(e.path)] = true
	}
	links := regexp.MustCompile(`\]\(([^):#]+)(?:#[^)]+)?\)`)
	for _, e := range entries {
		for _, link := range links.FindAllSubmatch(e.data, -1) {
			if path.Ext(e.path) == ".md" && !isPacked[path.Join(path.Dir(e.path), string(link[1]))] {
				t.Errorf("%s links to %s, which is not packed", e.path, link[1])
			}
		}
	}
}
