package explorer

import (
	"bytes"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestTheSampleIsTheREADMEs(t *testing.T) {
	if !bytes.Equal(kit.Must(files.ReadFile("page/sample.car")), kit.Read("sample.car")) {
		t.Error("page/sample.car differs from testdata/sample.car")
	}
}
