// Release-pack packs one compiled binary as an archive and, for Linux, as a container image.
// .ci/release runs it from the top of the repository.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"
)

// release is one platform's build.
type release struct {
	version, os, arch string
	binary            []byte
	// time stands on every file, so that one commit always packs to the same bytes.
	time time.Time
}

func main() {
	var r release
	flag.StringVar(&r.version, "version", "", "the release's version")
	flag.StringVar(&r.os, "os", "", "the binary's GOOS")
	flag.StringVar(&r.arch, "arch", "", "the binary's GOARCH")
	seconds := flag.Int64("time", 0, "the files' time, in Unix seconds")
	binary := flag.String("binary", "", "the `file` to pack")
	out := flag.String("out", "dist", "the `folder` to write to")
	flag.Parse()
	r.time = time.Unix(*seconds, 0).UTC()
	log.SetFlags(0)
	if err := r.pack(*binary, *out); err != nil {
		log.Fatalf("cannot pack %s/%s: %v", r.os, r.arch, err)
	}
}

func (r release) pack(binary, out string) (err error) {
	if r.binary, err = os.ReadFile(binary); err != nil {
		return err
	}
	license, err := os.ReadFile("LICENSE")
	if err != nil {
		return err
	}
	name := fmt.Sprintf("cacaonode_%s_%s_%s", r.version, r.os, r.arch)
	manual, err := manualEntries(".", name)
	if err != nil {
		return err
	}
	program, extension, compress := "cacaonode", ".tar.gz", tarGzip
	if r.os == "windows" {
		program, extension, compress = "cacaonode.exe", ".zip", zipped
	}
	archive, err := compress(append([]entry{
		{path: name + "/", mode: 0o755},
		{path: name + "/" + program, mode: 0o755, data: r.binary},
	}, manual...), r.time)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(out, name+extension), archive, 0o644); err != nil || r.os != "linux" {
		return err
	}
	return r.writeImage(filepath.Join(out, name+".image.tar"), license)
}
