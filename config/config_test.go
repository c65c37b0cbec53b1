package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain"
)

func loadText(t *testing.T, text string) (Config, error) {
	repo := t.TempDir()
	if err := os.WriteFile(filepath.Join(repo, FileName), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(repo)
}

func TestTheTemplateShowsEverySettingWithItsDefault(t *testing.T) {
	if got, err := loadText(t, Template); err != nil || !reflect.DeepEqual(got.API, Default().API) {
		t.Fatalf("the template changes something: %+v, %v", got, err)
	}
	got, err := loadText(t, regexp.MustCompile(`(?m)^# (\w+ = )`).ReplaceAllString(Template, "$1"))
	if err != nil {
		t.Fatal(err)
	}
	want := Default()
	want.Limits = Limits(chain.Limits{}.OrDefaults())
	shown := map[string]reflect.Value{}
	for name, field := range got.settings() {
		shown[name] = field
	}
	for name, field := range want.settings() {
		_, key, _ := strings.Cut(name, ".")
		isEmptyList := field.Kind() == reflect.Slice && field.Len()+shown[name].Len() == 0
		if !strings.Contains(Template, "\n# "+key+" = ") || !isEmptyList && !shown[name].Equal(field) {
			t.Errorf("%s is shown as %v, but is %v", name, shown[name], field)
		}
	}
}

func TestTheEnvironmentOverridesTheFile(t *testing.T) {
	t.Setenv("CACAONODE_VERIFY_TIMEOUT", "3s")
	t.Setenv("CACAONODE_NETWORK_PEERS", "/a, /b")
	t.Setenv("CACAONODE_NETWORK_PUBLIC", "false")
	t.Setenv("CACAONODE_TOKENS_ASK", "a,b")
	t.Setenv("CACAONODE_RPC_1", "https://b.example/?key=x")
	got, err := loadText(t, "\ufeff[verify]\r\ntimeout = \"2s\"\r\nskew = \"0s\"\r\n[network]\npublic = true\n[rpc]\n\"eip155:1\" = \"https://a.example\"\n")
	if err != nil || got.Verify.Timeout.Duration != 3*time.Second || got.Verify.Skew.Duration != 0 || got.Network.Public || !slices.Equal(got.Tokens.Ask, []string{"a", "b"}) ||
		!slices.Equal(got.Network.Peers, []string{"/a", "/b"}) || !reflect.DeepEqual(got.RPC, map[string]string{"1": "https://b.example/?key=x"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestErrorsNameTheKeyAndKeepSecrets(t *testing.T) {
	for text, says := range map[string]string{
		"[api]\ntoken = \"SECRET\"\nadr = 1":                      `line 3: unknown key "api.adr"`,
		"[tokens]\nSECRET = \"ask\"":                              "ask, write and admin",
		"[tokens]\nSECRET = 1\nSECRET = 2":                        "line 3: this key or table is already defined",
		"[tokens.SECRET]\n[tokens.SECRET]":                        "line 2: this key or table is already defined",
		"[tokens]\nSECRET = 1\n[[tokens.SECRET]]":                 "line 3: this key or table is already defined",
		"[tokens]\nSECRET = 1\nSECRET.a = 2":                      "line 3: this key or table is already defined",
		"tokens = {SECRET = 1, SECRET = 2}":                       "line 1: this key or table is already defined",
		"[api]\ntoken = 'HIDDEN'":                                 "api.token is what `config show` prints",
		"[tokens]\nask = \"SECRET\"":                              "line 2",
		"[tokens]\nwrite = [\"\"]":                                "tokens.write[0] is empty",
		"[api]\ntoken = \"SECRET\"\n[tokens]\nask = [\"SECRET\"]": "tokens.ask[0] is the same as api.token",
		"[net]\npeers = []":                                       `unknown key "net"`,
		"[api]\ntoken = \"SECRET":                                 "line 2",
		"[verify]\ntimeout = 10":                                  "not a duration",
		"[api]\nconcurrent = 0":                                   "api.concurrent must be above zero",
		"[limits]\ndepth = -1":                                    "limits.depth",
		"[api]\ntls_key = \"k\"":                                  "go together",
		"[rpc]\nmainnet = \"https://a/SECRET\"":                   "decimal chain id",
		"[rpc]\n1 = \"wss://a/SECRET\"":                           "not an http or https URL",
		"[owners]\n\"x:/\" = [\"0x12\"]":                          "is not a DID",
		"[owners]\n'x:/' = ['{owner}']":                           "is not in that pattern",
		"[owners]\n'x:/{owner}.txt' = []":                         "before a slash or at the end",
		"[guard]\nupstream = 'http://a:SECRET@b'":                 "no user or query",
		"[[guard.routes]]\npublic = 'yes'":                        "each of [[guard.routes]]",
		"[[guard.routes]]\npath = '/'":                            `unknown key "guard.routes.path"`,
		"[api]\nconcurrent = \"SECRET\"":                          "line 2: the setting api.concurrent must be a whole number",
		"[verify]\nlenient = \"yes\"":                             "verify.lenient must be true or false",
		"[verify]\nskew = true":                                   "duration",
		"[verify]\nskew = [1]":                                    "verify.skew must be a duration",
		"[network]\npeers = \"/a\"":                               "network.peers must be a list",
		"[network]\npeers = [1]":                                  "network.peers must be a list",
		"[api]\naddress = 7196":                                   "api.address must be text",
		"[api.token]\nSECRET = 1":                                 "api.token must be text",
		"api = 1":                                                 "api must be a section",
		"[rpc]\n1 = [\"SECRET\"]":                                 "each entry of [rpc]",
		"[owners]\n\"x:/\" = \"did:a:b\"":                         "each entry of [owners]",
		"[keys]\n\"did:web:a\" = \"did:key:z\"":                   "each entry of [keys]",
		"[network]\nreannounce = \"72h\"":                         "under 48h",
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), says) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v, want %q", text, err, says)
		}
	}
}

func TestTheEnvironmentReplacesThePinnedKeys(t *testing.T) {
	const key = "did:key:z6MkmTVeK9rbzA3diPS3ZhaW22CiSXTutHhVbbGthz5QR93V"
	t.Setenv("CACAONODE_KEYS", "did:web:b="+key+",did:web:c="+key)
	t.Setenv("CACAONODE_VERIFY_LENIENT", "true")
	got, err := loadText(t, "[keys]\n'did:web:a' = ['"+key+"']\n[owners]\n'x:/' = ['0x"+strings.Repeat("1", 40)+"']")
	if err != nil || !got.Verify.Lenient || !reflect.DeepEqual(got.Keys, map[string][]string{"did:web:b": {key}, "did:web:c": {key}}) {
		t.Errorf("got %+v, %v", got, err)
	}
}
