// Signs requests for the guard, as in RFC 9421. It needs only WebCrypto, so it can be copied as it is.

/** @typedef {{did: string, privateKey: CryptoKey}} Key */

const lifetimeSeconds = 60;

/**
 * Makes an Ed25519 key that scripts can sign with, but cannot read.
 * @returns {Promise<Key>}
 */
export async function makeKey() {
  const { publicKey, privateKey } = /** @type {CryptoKeyPair} */ (await crypto.subtle.generateKey('Ed25519', false, ['sign']));
  const raw = new Uint8Array(await crypto.subtle.exportKey('raw', publicKey));
  const ed25519Multicodec = [0xed, 0x01];
  return { did: `did:key:z${base58([...ed25519Multicodec, ...raw])}`, privateKey };
}

/**
 * Returns a signed copy of a request, which the guard accepts once.
 * @param {Request} request
 * @param {Key} key
 * @param {string} [chain] The CID of a delegation to the key. An owner needs none.
 */
export async function signRequest(request, key, chain) {
  const url = new URL(request.url);
  const headers = new Headers(request.headers);
  const body = await request.clone().arrayBuffer();
  if (chain) headers.set('authorization', `Bearer ${chain}`);
  if (body.byteLength) headers.set('content-digest', `sha-256=:${base64(await crypto.subtle.digest('SHA-256', body))}:`);

  const covered = [
    ['@method', request.method], ['@authority', url.host], ['@path', url.pathname], ['@query', url.search || '?'],
    ...[...headers].filter(([name]) => name === 'authorization' || name === 'content-digest'),
  ];
  const created = Math.floor(Date.now() / 1000);
  const parameters = `(${covered.map(([name]) => `"${name}"`).join(' ')})`
    + `;created=${created};expires=${created + lifetimeSeconds};nonce="${crypto.randomUUID()}";keyid="${key.did}"`;
  const text = [...covered, ['@signature-params', parameters]].map(([name, value]) => `"${name}": ${value}`).join('\n');
  const signature = await crypto.subtle.sign('Ed25519', key.privateKey, new TextEncoder().encode(text));

  headers.set('signature-input', `sig=${parameters}`);
  headers.set('signature', `sig=:${base64(signature)}:`);
  // An answer from the browser's cache would not have passed the guard.
  return new Request(request, { headers, cache: 'no-store' });
}

/** @param {ArrayBuffer} bytes */
const base64 = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes)));

/** @param {number[]} bytes They must not begin with a zero. */
function base58(bytes) {
  const alphabet = '123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz';
  let text = '';
  for (let rest = bytes.reduce((sum, byte) => sum * 256n + BigInt(byte), 0n); rest > 0n; rest /= 58n) {
    text = alphabet[Number(rest % 58n)] + text;
  }
  return text;
}
