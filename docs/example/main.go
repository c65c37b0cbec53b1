// Example is a small file service that knows nothing of signatures, and leaves access to the guard in
// front of it. README.md says how to run the two.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"
)

func main() {
	port := flag.Int("port", 7298, "the `port` of this service, as in guard.upstream")
	apiPort := flag.Int("api-port", 7296, "the `port` of the node's API, as in api.address")
	flag.Parse()

	// Whoever reaches this port is past the guard, so it is never opened to the network.
	listener, err := net.Listen("tcp", loopback(*port))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("The service is waiting at %s. Start its guard, and open the guard's URL.\n", listener.Addr())
	server := http.Server{Handler: newService(loopback(*apiPort)), ReadTimeout: time.Minute}
	log.Fatal(server.Serve(listener))
}

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

func newService(apiAddress string) http.Handler {
	files := newFiles()
	mux := http.NewServeMux()
	mux.HandleFunc("GET /users/{owner}/{$}", behindGuard(files.list))
	mux.HandleFunc("GET /users/{owner}/{name}", behindGuard(files.read))
	mux.HandleFunc("PUT /users/{owner}/{name}", behindGuard(files.write))
	mux.HandleFunc("GET /{$}", servePage)
	mux.Handle("GET /page/", http.FileServerFS(page))
	ownPageOnly := http.NewCrossOriginProtection()
	for _, call := range []string{"drafts", "delegate", "revoke"} {
		mux.Handle("POST /node/"+call, ownPageOnly.Handler(relayTo("http://"+apiAddress+"/v1/"+call)))
	}
	return mux
}

// behindGuard catches a mistake, such as opening the page on the service's own port. It is no defence,
// since whoever reaches that port can send the header too.
func behindGuard(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cacao-Caller") == "" {
			http.Error(w, "this request did not come through the guard; open the guard's URL", http.StatusForbidden)
			return
		}
		next(w, r)
	}
}
