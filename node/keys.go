package node

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/httpsig"
	"github.com/cacaonode/cacaonode/node/internal/repofile"
	"github.com/cacaonode/cacaonode/store"
)

const keyExtension = ".json"

// Key is a signing key in a file. Keys are used where they lie: none is ever sent to a daemon.
type Key struct {
	*chain.Key `json:"-"`
	Name       string `json:"name"`
	Path       string `json:"path"`
	Type       string `json:"type"`
	ID         string `json:"did"`
	// Ethereum is a secp256k1 key's other identity: its account on chain 1.
	Ethereum string `json:"ethereum,omitempty"`
}

type keyFile struct {
	Type   chain.KeyType `json:"type"`
	Secret string        `json:"secret"` // hex
}

// keyPath takes a bare name for a file in the repo's keys folder, and anything else as a path.
func keyPath(repo, name string) string {
	if strings.ContainsAny(name, `/\.`) {
		return name
	}
	return filepath.Join(repo, repofile.Keys, name+keyExtension)
}

// NewKey makes an "ed25519" or "secp256k1" key in a file that only its owner can read. name is a path,
// or a bare name for a key kept in the repo. An existing key is never replaced.
func NewKey(repo, name, keyType string) (*Key, error) {
	secret := make([]byte, chain.SecretSize)
	rand.Read(secret)
	if _, err := chain.NewKey(chain.KeyType(keyType), secret); err != nil {
		return nil, err
	}
	if name == "" {
		return nil, errors.New("a key needs a name")
	}
	path := keyPath(repo, name)
	if path != name {
		if err := store.CheckVersion(repo); err != nil {
			return nil, err
		}
		if err := repofile.MakeFolder(filepath.Dir(path)); err != nil {
			return nil, err
		}
	}
	data, err := json.Marshal(keyFile{chain.KeyType(keyType), hex.EncodeToString(secret)})
	if err == nil {
		err = repofile.Create(path, append(data, '\n'))
	}
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists already; choose another name", path)
	} else if err != nil {
		return nil, err
	}
	return LoadKey(repo, name)
}

// LoadKey reads a key by the name that NewKey took. It refuses one that others can read.
func LoadKey(repo, name string) (*Key, error) {
	path := keyPath(repo, name)
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("there is no key at %s; make one with `cacaonode key new NAME`", path)
	case err != nil:
		return nil, err
	case info.Mode().Perm()&0o077 != 0 && runtime.GOOS != "windows":
		return nil, fmt.Errorf("others can read the key %s; run `chmod 600` on it", path)
	}
	return readKey(path)
}

// RemoveKey deletes a key for good, unless confirm returns an error. It deletes no file but a key, though
// that may be one that others can read.
func RemoveKey(repo, name string, confirm func(*Key) error) (*Key, error) {
	path := keyPath(repo, name)
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("there is no key at %s", path)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular(): // removing a link would leave the secret behind
		return nil, fmt.Errorf("%s is not a key's own file, but a link, folder or device", path)
	}
	key, err := readKey(path)
	if err != nil {
		return nil, err
	}
	if err := confirm(key); err != nil {
		return nil, err
	}
	return key, repofile.Remove(path)
}

func readKey(path string) (*Key, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var file keyFile
	jsonErr := json.Unmarshal(data, &file)
	secret, hexErr := hex.DecodeString(strings.TrimPrefix(file.Secret, "0x"))
	if jsonErr != nil || hexErr != nil || len(secret) == 0 { // their messages would quote the secret
		return nil, fmt.Errorf(`%s is not a key; expected {"type": "ed25519" or "secp256k1", "secret": hex}`, path)
	}
	key, err := chain.NewKey(file.Type, secret)
	if err != nil {
		return nil, fmt.Errorf("the key %s: %w", path, err)
	}
	return &Key{key, strings.TrimSuffix(filepath.Base(path), keyExtension), path, string(file.Type), key.DID(), key.Account("1")}, nil
}

// ListKeys returns the keys kept in a repo, by name.
func ListKeys(repo string) ([]*Key, error) {
	entries, err := os.ReadDir(filepath.Join(repo, repofile.Keys))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var keys []*Key
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), keyExtension) {
			key, err := LoadKey(repo, filepath.Join(repo, repofile.Keys, entry.Name()))
			if err != nil {
				return nil, err
			}
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// Among returns the first of some DIDs that is the key's, as a did:key or as an account on any EVM
// chain. If none is, it returns the did:key.
func (k *Key) Among(ids []string) string {
	for _, id := range ids {
		if account, ok := strings.CutPrefix(id, "did:pkh:eip155:"); ok {
			chainID, _, _ := strings.Cut(account, ":")
			if own := k.Account(chainID); chain.Principal(own) == chain.Principal(id) {
				return own
			}
		} else if chain.Principal(id) == k.ID {
			break
		}
	}
	return k.ID
}

// Transport signs requests as the key's did:key or, given an EVM chain's id, as its account there.
func (k *Key) Transport(chainID string) (*httpsig.Transport, error) {
	if chainID == "" {
		return &httpsig.Transport{Signer: httpsig.Key(k.Key)}, nil
	}
	signer, err := httpsig.Wallet(k.Key, chainID)
	return &httpsig.Transport{Signer: signer}, err
}
