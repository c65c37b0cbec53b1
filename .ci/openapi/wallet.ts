// An Ethereum wallet with a new key.

import { secp256k1 } from '@noble/curves/secp256k1';
import { keccak_256 } from '@noble/hashes/sha3';

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

export function newWallet() {
  const key = secp256k1.utils.randomSecretKey();
  const address = hex(keccak_256(secp256k1.getPublicKey(key, false).slice(1)).slice(-20));
  return {
    did: `did:pkh:eip155:1:0x${address}`,
    /** As personal_sign does. */
    sign(message: string) {
      const signature = secp256k1.sign(keccak_256(Buffer.from(`\x19Ethereum Signed Message:\n${Buffer.byteLength(message)}${message}`)), key);
      return `0x${hex(signature.toBytes('compact'))}${(27 + signature.recovery).toString(16)}`;
    },
  };
}
