package exchange

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
)

// Identity is a node's private key, in libp2p's protobuf encoding.
type Identity []byte

// NewIdentity makes an Ed25519 identity.
func NewIdentity() (Identity, error) {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	return crypto.MarshalPrivateKey(key)
}

// ID returns the peer ID.
func (i Identity) ID() (string, error) {
	key, err := i.key()
	if err != nil {
		return "", err
	}
	id, err := peer.IDFromPrivateKey(key)
	return id.String(), err
}

func (i Identity) key() (crypto.PrivKey, error) {
	key, err := crypto.UnmarshalPrivateKey(i)
	if err != nil {
		return nil, fmt.Errorf("the node's identity is not a libp2p private key: %w", err)
	}
	return key, nil
}
