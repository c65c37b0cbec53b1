// The public HTTP API, and the shapes that it answers in.

/** @typedef {'valid' | 'invalid' | 'incomplete'} Status */
/** @typedef {{code: string, cid: string, message: string}} Problem */
/** @typedef {{resource: string, ability: string, caveats: object[]}} Grant */
/** @typedef {{not_before: string | null, expires: string | null}} Lifetime */
/** @typedef {Lifetime & {cid: string, format: string, issuer: string, audience: string, grants: Grant[], grants_omitted?: number}} Summary */
/**
 * @typedef {Summary & {proofs: string[], revokes?: string[], source: string, issued_at?: string, domain?: string, nonce?: string,
 *   failed_statements?: number[]}} Link
 */
/** @typedef {Link & {signature_type?: string, signed_text?: string, signed_hex?: string, signed_json?: object}} Detail */
/**
 * @typedef {Lifetime & {cid: string, status: Status, at: string, audience: string, problems: Problem[], warnings: Problem[],
 *   grants: (Grant & {root: string, path: string[]})[], tokens: Link[], issuer: string, principal?: string, stored?: boolean}} Verdict
 */
/** @typedef {Record<string, string | string[]>} Query */
/** @typedef {string | Blob} Input */

const tokenKey = 'cacaonode-api-token';

/** Thrown when the node wants its token. */
export class Locked extends Error {}

/** @param {string} token */
export function unlock(token) {
  sessionStorage.setItem(tokenKey, token);
}

/**
 * @param {string} path
 * @param {Query} query Empty values are left out.
 * @param {Input} [body]
 */
async function call(path, query, body) {
  const token = sessionStorage.getItem(tokenKey);
  const search = new URLSearchParams(Object.entries(query).flatMap(([name, values]) => [values].flat().filter(Boolean).map((value) => [name, value])));
  const response = await fetch(`${path}?${search}`, {
    method: body === undefined ? 'GET' : 'POST',
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    body,
  }).catch(() => {
    throw new Error('the node did not answer; is the daemon still running?');
  });
  if (response.status === 401) {
    sessionStorage.removeItem(tokenKey);
    throw new Locked(token ? 'that is not this node’s token' : '');
  }
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw new Error(problem.detail ?? `the node answered ${response.status}`);
  }
  return response;
}

/**
 * Keeps a caveat's number as it was written, where the browser can. A float would round it.
 * @param {string} _key
 * @param {unknown} value
 * @param {{source?: string}} [context]
 */
function exactly(_key, value, context) {
  const { rawJSON } = /** @type {{rawJSON?: (text: string) => object}} */ (JSON);
  return typeof value === 'number' && rawJSON && context?.source && context.source !== String(value) ? rawJSON(context.source) : value;
}

/** @type {(text: string) => unknown} */
export const parseExactly = (text) => JSON.parse(text, exactly);

/**
 * Reads one line of JSON for each tip.
 * @template T
 * @param {string} path
 * @param {Query} query
 * @param {Input} [body]
 * @returns {Promise<T[]>}
 */
async function results(path, query, body) {
  const lines = (await (await call(path, query, body)).text()).split('\n').filter(Boolean);
  return lines.map((line) => {
    const result = JSON.parse(line, exactly);
    if (result.error) throw new Error(result.error.detail);
    return result;
  });
}

/** @type {(input: Input, query: Query) => Promise<Verdict[]>} */
export const verify = (input, query) => results('v1/verify', query, input);

/** @type {(input: Input, query: Query) => Promise<Verdict[]>} */
export const authorize = (input, query) => results('v1/authorize', query, input);

/** @type {(input: Input, query: Query) => Promise<Verdict[]>} */
export const importInput = (input, query) => results('v1/import', query, input);

/**
 * Verifying has fetched whatever could be, so this need not wait for peers again.
 * @type {(input: Input, query: Query) => Promise<{tokens: Detail[]}[]>}
 */
export const show = (input, query) => results('v1/show', { ...query, timeout: '1s' }, input);

/** @type {(query: Query) => Promise<{tokens: (Summary & {root: boolean})[], next?: string}[]>} */
export const list = (query) => results('v1/tokens', query);

/**
 * @param {Input} input
 * @param {Query} query
 * @returns {Promise<{file: Blob, revocations: number, warning: string}>} revocations counts those that the node added.
 */
export async function bundle(input, query) {
  const response = await call('v1/export', { ...query, partial: 'true' }, input);
  const revocations = Number(response.headers.get('Cacaonode-Counts')?.match(/revocations=(\d+)/)?.[1] ?? 0);
  const warning = response.headers.get('Cacaonode-Warning')?.slice(1, -1) ?? '';
  return { file: await response.blob(), revocations, warning };
}

/** @type {(draft: {issuer: string, revoke: string, domain: string}, query: Query) => Promise<{message: string}[]>} */
export const draft = (draft, query) => results('v1/drafts', query, JSON.stringify(draft));

/** @type {(signed: {message: string, signature: string}, query: Query) => Promise<Verdict[]>} */
export const revoke = (signed, query) => results('v1/revoke', query, JSON.stringify(signed));

export const sample = async () => (await call('explorer/sample.car', {})).blob();
