// An Ethereum wallet for tests, which a page finds at window.ethereum, as in EIP-1193.

import assert from 'node:assert/strict';
import { secp256k1 } from '@noble/curves/secp256k1.js';
import { keccak_256 } from '@noble/hashes/sha3.js';

const hex = (bytes) => `0x${Buffer.from(bytes).toString('hex')}`;

export class TestWallet {
  #secret = secp256k1.utils.randomSecretKey();
  address = hex(keccak_256(secp256k1.getPublicKey(this.#secret, false).subarray(1)).subarray(-20));
  signedTexts = [];
  declines = false;

  constructor(chainId = 1) {
    this.chainId = chainId;
    this.did = `did:pkh:eip155:${chainId}:${this.address}`;
  }

  async install(page) {
    await page.exposeFunction('askTestWallet', (call) => this.#answer(call));
    await page.addInitScript(() => { window.ethereum = { request: (call) => window.askTestWallet(call) }; });
  }

  #answer({ method, params }) {
    switch (method) {
      case 'eth_requestAccounts': return [this.address];
      case 'eth_chainId': return `0x${this.chainId.toString(16)}`;
      case 'personal_sign': return this.#sign(...params);
      default: throw new Error(`${method} is not supported.`);
    }
  }

  #sign(message, address) {
    if (this.declines) throw new Error('User rejected the request.');
    assert.equal(address, this.address);
    const text = Buffer.from(message.slice(2), 'hex');
    this.signedTexts.push(text.toString());
    const digest = keccak_256(Buffer.concat([Buffer.from(`\x19Ethereum Signed Message:\n${text.length}`), text]));
    const [recovery, ...signature] = secp256k1.sign(digest, this.#secret, { prehash: false, format: 'recovered' });
    return hex([...signature, 27 + recovery]);
  }
}
