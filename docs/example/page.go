package main

import (
	"embed"
	"net/http"
)

//go:embed page
var page embed.FS

// Any script on the page could sign with the browser's key, so only the page's own may run.
const pagePolicy = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

func servePage(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", pagePolicy)
	http.ServeFileFS(w, r, page, "page/index.html")
}
