package main

import (
	"io"
	"log"
	"net/http"
)

const maxCallBytes = 16 << 10

// relayTo passes a call to one route of the node's API, which web pages cannot reach themselves.
// Only the body goes along: a query could tell the node which peers or endpoints to dial.
func relayTo(url string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength < 0 || r.ContentLength > maxCallBytes {
			http.Error(w, "a call must state its length, of at most 16 KiB", http.StatusRequestEntityTooLarge)
			return
		}
		call, err := http.NewRequestWithContext(r.Context(), http.MethodPost, url, r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		call.Header.Set("Content-Type", "application/json")
		answer, err := http.DefaultClient.Do(call)
		if err != nil {
			log.Print(err)
			http.Error(w, "the node's API did not answer", http.StatusBadGateway)
			return
		}
		defer func() { _ = answer.Body.Close() }()
		w.Header().Set("Content-Type", answer.Header.Get("Content-Type"))
		w.WriteHeader(answer.StatusCode)
		_, _ = io.Copy(w, answer.Body)
	}
}
