// Fresh keys of each kind that may sign a request.

import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { p256 } from '@noble/curves/p256';
import { secp256k1 } from '@noble/curves/secp256k1';
import { keccak_256 } from '@noble/hashes/sha3';
import { base58 } from '@scure/base';

/**
 * @typedef {object} Key
 * @property {string} did The principal.
 * @property {string} keyid
 * @property {(data: Uint8Array) => Buffer} sign
 * @property {string} [alg]
 * @property {`0x${string}`} [address] A wallet's.
 */

/** @type {(codec: number[], publicKey: Uint8Array) => {did: string, keyid: string}} */
function didKey(codec, publicKey) {
  const did = `did:key:z${base58.encode(Uint8Array.of(...codec, ...publicKey))}`;
  return { did, keyid: did };
}

/** @returns {Key} */
export function ed25519Key() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const raw = publicKey.export({ type: 'spki', format: 'der' }).subarray(-32);
  return { ...didKey([0xed, 0x01], raw), alg: 'ed25519', sign: (data) => sign(null, data, privateKey) };
}

/** @type {(curve: typeof p256, codec: number[], alg: string, isHigh: boolean) => Key} */
function ecdsaKey(curve, codec, alg, isHigh) {
  const secret = curve.utils.randomPrivateKey();
  return {
    ...didKey(codec, curve.getPublicKey(secret)),
    alg,
    sign(data) {
      const { r, s } = curve.sign(createHash('sha256').update(data).digest(), secret, { lowS: true });
      return Buffer.from(new curve.Signature(r, isHigh ? curve.CURVE.n - s : s).toCompactRawBytes());
    },
  };
}

// WebCrypto and OpenSSL give a high s half of the time, so tests choose rather than leave it to chance.
export const p256Key = (isHigh = false) => ecdsaKey(p256, [0x80, 0x24], 'ecdsa-p256-sha256', isHigh);
export const secp256k1Key = (isHigh = false) => ecdsaKey(secp256k1, [0xe7, 0x01], 'ecdsa-k256-sha256', isHigh);

/**
 * The hash that personal_sign signs.
 * @param {Uint8Array} data
 */
export const personalHash = (data) => Buffer.from(keccak_256(Buffer.concat([Buffer.from(`\x19Ethereum Signed Message:\n${data.length}`), data])));

/** @returns {Key} An account on chain 1. */
export function walletKey() {
  const secret = secp256k1.utils.randomPrivateKey();
  const digits = Buffer.from(keccak_256(secp256k1.getPublicKey(secret, false).subarray(1))).toString('hex', 12);
  return {
    did: `did:pkh:eip155:1:0x${digits}`,
    keyid: `erc8128:1:0x${digits}`,
    address: `0x${digits}`,
    sign(data) {
      const signature = secp256k1.sign(personalHash(data), secret);
      return Buffer.of(...signature.toCompactRawBytes(), 27 + signature.recovery);
    },
  };
}
