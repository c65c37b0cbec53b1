package main

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// user is distroless's "nonroot". The image names it by number, or Kubernetes could not tell that it is not root.
const user = 65532

// writeImage writes what "docker load" and "podman load" read.
func (r release) writeImage(file string, license []byte) error {
	tag, err := name.NewTag("cacaonode:" + strings.ReplaceAll(r.version, "+", "-")) // a tag cannot hold a plus
	if err != nil {
		return err
	}
	created := v1.Time{Time: r.time}
	image, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS: r.os, Architecture: r.arch, Created: created, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			User:       fmt.Sprintf("%d:%[1]d", user),
			Entrypoint: []string{"/usr/bin/cacaonode"},
			Env:        []string{"PATH=/usr/bin", "CACAONODE_PATH=/data"},
			Volumes:    map[string]struct{}{"/data": {}},
			WorkingDir: "/",
			Labels:     map[string]string{"org.opencontainers.image.title": "cacaonode", "org.opencontainers.image.version": r.version},
		},
	})
	if err != nil {
		return err
	}
	packed, err := tarGzip(r.imageFiles(license), r.time)
	if err != nil {
		return err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(packed)), nil })
	if err != nil {
		return err
	}
	if image, err = mutate.Append(image, mutate.Addendum{Layer: layer, History: v1.History{Created: created, CreatedBy: ".ci/release"}}); err != nil {
		return err
	}
	return tarball.WriteToFile(file, tag, image)
}

func (r release) imageFiles(license []byte) []entry {
	return []entry{
		{path: "LICENSE", mode: 0o644, data: license},
		{path: "data/", mode: 0o700, owner: user}, // a new volume takes this owner and mode
		{path: "etc/", mode: 0o755},
		{path: "etc/group", mode: 0o644, data: fmt.Appendf(nil, "root:x:0:\ncacaonode:x:%d:\n", user)},
		{path: "etc/passwd", mode: 0o644, data: fmt.Appendf(nil, "root:x:0:0::/:/sbin/nologin\ncacaonode:x:%d:%[1]d::/data:/sbin/nologin\n", user)},
		{path: "etc/ssl/", mode: 0o755},
		{path: "etc/ssl/certs/", mode: 0o755},
		{path: "etc/ssl/certs/ca-certificates.crt", mode: 0o644, data: authorities()},
		{path: "tmp/", mode: 0o1777}, // large inputs are spooled here
		{path: "usr/", mode: 0o755},
		{path: "usr/bin/", mode: 0o755},
		{path: "usr/bin/cacaonode", mode: 0o755, data: r.binary},
	}
}

// authorities are Mozilla's, as go.mod pins them. The builder's own file may trust a private one.
func authorities() (certificates []byte) {
	for root := range bundle.Roots() {
		if root.Constraint == nil { // PEM cannot say that an authority is trusted only up to a date
			certificates = append(certificates, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Certificate})...)
		}
	}
	return certificates
}
