package kit

import (
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"
)

// Path returns the place of a file in the project.
func Path(elements ...string) string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(append([]string{filepath.Dir(here), "..", ".."}, elements...)...)
}

// Read returns a file under testdata.
func Read(name string) []byte { return Must(os.ReadFile(Path("testdata", name))) }

// Case is an input with its verdict, as testdata/README.md describes.
type Case struct {
	ID, File, About, Command, Status string
	CID, Issuer, Audience            string
	Args, Import                     []string
	Codes, Warnings, Roots           []string
	At                               time.Time
	Stored                           *bool
}

// Values returns what each use of a flag in the case's arguments is given.
func (c Case) Values(flag string) (values []string) {
	for i, arg := range c.Args {
		if arg == flag {
			values = append(values, c.Args[i+1])
		}
	}
	return values
}

// IsPlainlyValid is true of a case that is valid without leniency or a pinned key.
func (c Case) IsPlainlyValid() bool {
	return c.Status == "valid" && !slices.Contains(c.Args, "--lenient") && !slices.Contains(c.Args, "--did-key")
}

// Cases returns those of testdata/corpus, with their files' paths made whole.
func Cases() []Case {
	var all []Case
	for _, name := range []string{"chains", "peers", "edges", "posted", "deployed", "ucan1"} {
		var cases []Case
		Must(0, json.Unmarshal(Read("corpus/"+name+"/cases.json"), &cases))
		for _, c := range cases {
			c.File = Path("testdata", "corpus", name, c.File)
			for i := range c.Import {
				c.Import[i] = Path("testdata", "corpus", name, c.Import[i])
			}
			all = append(all, c)
		}
	}
	return all
}

// Public returns a file of other projects' published test data, which is read in place from the folder
// that PUBLIC_VECTORS names. Without that, the test is skipped.
func Public(t *testing.T, name string) []byte {
	t.Helper()
	folder := os.Getenv("PUBLIC_VECTORS")
	if folder == "" {
		t.Skip("PUBLIC_VECTORS is not set")
	}
	return Must(os.ReadFile(filepath.Join(folder, name)))
}

// PublicJSON is Public, decoded.
func PublicJSON[T any](t *testing.T, name string) (decoded T) {
	t.Helper()
	Must(0, json.Unmarshal(Public(t, name), &decoded))
	return decoded
}
