// The three npm clients, behind one signature.

import { createHash, randomUUID } from 'node:crypto';
import { signRequest } from '@slicekit/erc8128';
import { appendSignature, createSignature } from 'http-message-sig';
import { httpbis } from 'http-message-signatures';

export const host = 'files.example.com';
export const origin = `https://${host}`;

/** @import { Key } from './keys.js' */
/** @import { Message } from './http.js' */

/**
 * @typedef {object} Draft A request to sign. The defaults make one that the guard accepts.
 * @property {string} target The path and query.
 * @property {string} [method]
 * @property {string} [origin]
 * @property {string} [chain]
 * @property {string} [body]
 * @property {Record<string, string>} [headers]
 * @property {string[]} [components]
 * @property {string[]} [omit] Components and parameters to leave unsigned.
 * @property {{created?: number, expires?: number, nonce?: string, keyid?: string, alg?: string, tag?: string}} [parameters]
 */

/** @typedef {(key: Key, draft: Draft) => Promise<Message>} Client */

export const now = () => Math.floor(Date.now() / 1000);

/** @param {string} body */
export const digest = (body) => `sha-256=:${createHash('sha256').update(body).digest('base64')}:`;

/** @type {(key: Key, draft: Draft) => Message & {method: string, headers: Record<string, string>, url: string, components: string[], parameters: Record<string, any>}} */
function complete(key, { target, method = 'GET', chain, body, omit = [], ...draft }) {
  /** @type {Record<string, string>} */
  const headers = { ...(chain && { authorization: `Bearer ${chain}` }), ...(body && { 'content-digest': digest(body) }), ...draft.headers };
  const components = draft.components ?? [
    '@method', '@authority', '@path', ...(target.includes('?') ? ['@query'] : []),
    ...['authorization', 'content-digest'].filter((name) => name in headers),
  ];
  const parameters = { created: now(), expires: now() + 60, nonce: randomUUID(), keyid: key.keyid, ...draft.parameters };
  return {
    target, method, body, headers,
    url: (draft.origin ?? origin) + target,
    components: components.filter((name) => !omit.includes(name)),
    parameters: Object.fromEntries(Object.entries(parameters).filter(([name]) => !omit.includes(name))),
  };
}

/** @type {Client} */
export async function httpMessageSignatures(key, draft) {
  const { components, parameters, ...request } = complete(key, draft);
  const [path] = draft.target.split('?');
  const { headers } = await httpbis.signMessage({
    key: { sign: async (data) => key.sign(data) },
    fields: components,
    params: Object.keys(parameters),
    paramValues: { ...parameters, created: new Date(parameters.created * 1000), expires: new Date(parameters.expires * 1000) },
    // URL would tidy away the unsafe paths that some tests mean to sign.
    componentParser: (name) => (name === '@path' && path !== new URL(request.url).pathname ? [path] : null),
  }, request);
  return { ...request, headers };
}

/** @type {Client} */
export async function httpMessageSig(key, draft) {
  const { components, parameters, ...request } = complete(key, draft);
  const unsigned = new Request(request.url, request);
  const fields = await createSignature(unsigned, { components, parameters, signer: { algorithm: key.alg ?? 'eip191', sign: key.sign } });
  return { ...request, headers: Object.fromEntries(appendSignature(unsigned.headers, fields)) };
}

/** @type {Client} */
export async function erc8128(key, draft) {
  const { url, headers, ...request } = complete(key, draft);
  delete headers['content-digest']; // the package makes its own
  const signed = await signRequest(new Request(url, { ...request, headers }), {
    chainId: 1,
    address: key.address ?? '0x',
    signMessage: async (data) => `0x${key.sign(data).toString('hex')}`,
  }, { components: draft.components ?? (draft.chain ? ['authorization'] : []) });
  return { ...request, headers: Object.fromEntries(signed.headers) };
}

/** For tests in which the client does not matter. */
export const sign = httpMessageSignatures;
