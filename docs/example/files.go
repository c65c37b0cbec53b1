package main

import (
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"sync"
)

// Anyone can make a wallet, and so have a folder. These bound what they can all keep.
const (
	maxFiles     = 1000
	maxFileBytes = 64 << 10
	maxPathBytes = 512
)

type fileKey struct{ owner, name string }

// files keeps everyone's folders in memory. It checks nobody: the guard has done that.
type files struct {
	mu       sync.Mutex
	contents map[fileKey][]byte
}

func newFiles() *files { return &files{contents: map[fileKey][]byte{}} }

func keyOf(r *http.Request) fileKey { return fileKey{r.PathValue("owner"), r.PathValue("name")} }

func (f *files) list(w http.ResponseWriter, r *http.Request) {
	names := []string{}
	f.mu.Lock()
	for key := range f.contents {
		if key.owner == r.PathValue("owner") {
			names = append(names, key.name)
		}
	}
	f.mu.Unlock()
	slices.Sort(names)
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(names)
}

func (f *files) read(w http.ResponseWriter, r *http.Request) {
	f.mu.Lock()
	content, found := f.contents[keyOf(r)]
	f.mu.Unlock()
	if !found {
		http.Error(w, "there is no such file", http.StatusNotFound)
		return
	}
	// A file shares the page's origin, so it must never be taken for HTML or a script.
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(content)
}

func (f *files) write(w http.ResponseWriter, r *http.Request) {
	content, err := io.ReadAll(io.LimitReader(r.Body, maxFileBytes+1))
	switch {
	case err != nil:
		http.Error(w, "the file did not arrive whole", http.StatusBadRequest)
	case len(content) > maxFileBytes:
		http.Error(w, "a file may have at most 64 KiB", http.StatusRequestEntityTooLarge)
	case len(r.URL.Path) > maxPathBytes:
		http.Error(w, "the name is too long", http.StatusRequestURITooLong)
	case !f.keep(keyOf(r), content):
		http.Error(w, "the service is full; restart it to empty it", http.StatusInsufficientStorage)
	default:
		w.WriteHeader(http.StatusNoContent)
	}
}

// keep stores a file, and reports whether there was room.
func (f *files) keep(key fileKey, content []byte) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, replaces := f.contents[key]; !replaces && len(f.contents) >= maxFiles {
		return false
	}
	f.contents[key] = content
	return true
}
