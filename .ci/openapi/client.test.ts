// A client generated from the OpenAPI description, against a real daemon. The tests share its store, in order.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import createClient from 'openapi-fetch';
import type { components, paths } from './build/api.js';
import { conformance, uncalled } from './conformance.js';
import { startDaemon } from './daemon.js';
import { newWallet } from './wallet.js';

type Schemas = components['schemas'];

const [adminToken, askToken] = ['admin-0123456789abcdef0123456789', 'ask-0123456789abcdef0123456789ab'];
const daemon = await startDaemon(`[tokens]\nadmin = ["${adminToken}"]\nask = ["${askToken}"]\n`);
after(daemon.stop);

function clientWith(token: string) {
  const client = createClient<paths>({ baseUrl: daemon.url, headers: { Authorization: `Bearer ${token}` } });
  client.use(conformance);
  return client;
}
const api = clientWith(adminToken);

/** openapi-fetch would send bytes as JSON. */
const raw = (body: BodyInit) => ({ body, bodySerializer: () => body, headers: { 'Content-Type': 'application/octet-stream' } });

const sample = raw(new Uint8Array(readFileSync('../../testdata/sample.car')));
const cid = 'bafyreidxxxpl6tbqi6pszhvqs2k4hbnh34uy5nvgu5zkwhzdidyx25d3pi';
const owner = 'did:pkh:eip155:1:0x0b768Ad5485ECAcdcf7F3C90D96761ccC794c2AE';
const audience = 'did:key:z6MkjKyWeD9ptuU5iJtnyEEUekH7tu3mUBjpeSYj9dxwXZGb';
const resource = 'https://files.example.com/reports/q3.pdf';
const wallet = newWallet();

async function signed(draft: Schemas['Draft']): Promise<Schemas['Signed']> {
  const { data, error } = await api.POST('/v1/drafts', { body: draft });
  assert(data, error?.detail);
  return { message: data.message, signature: wallet.sign(data.message) };
}

test('verify', async () => {
  const { data, response } = await api.POST('/v1/verify', { ...sample, params: { query: { owner: [owner], strict: true } } });
  assert.equal(data?.status, 'valid');
  assert.equal(data.grants[0].root, owner);
  assert.equal(response.headers.get('Cacaonode-Roots'), '1');
  for (const query of [{ owner: [wallet.did] }, { root: [wallet.did] }]) {
    const refused = await api.POST('/v1/verify', { ...sample, params: { query } });
    assert.equal(refused.data?.problems[0].code, 'untrusted_root');
  }
});

test('authorize', async () => {
  const ask = (ability: string) => api.POST('/v1/authorize', { ...sample, params: { query: { owner: [owner], audience, resource, ability } } });
  assert.equal((await ask('crud/read')).data?.status, 'valid');
  assert.equal((await ask('crud/update')).data?.problems[0].code, 'not_granted');
});

test('import and list', async () => {
  assert.deepEqual((await api.GET('/v1/tokens')).data?.tokens, []);
  assert.equal((await api.POST('/v1/import', sample)).data?.stored, true);
  const first = await api.GET('/v1/tokens', { params: { query: { limit: 2 } } });
  assert(first.data?.next);
  const second = await api.GET('/v1/tokens', { params: { query: { cursor: first.data.next } } });
  assert(second.data);
  assert.deepEqual([...first.data.tokens, ...second.data.tokens].filter((token) => token.root).map((token) => token.cid), [cid]);
});

test('a chain by its CID', async () => {
  const { data } = await api.GET('/v1/chains/{cid}', { params: { path: { cid } } });
  assert(typeof data === 'object'); // with a format it would be a bundle
  assert.equal(data.tokens.length, 3);
  const text = await api.GET('/v1/chains/{cid}', { params: { path: { cid }, query: { format: 'text' } }, parseAs: 'text' });
  assert.equal((await api.POST('/v1/show', { body: [text.data] })).data?.cid, cid);
  assert.deepEqual((await api.GET('/v1/tokens/{cid}', { params: { path: { cid } } })).data?.missing, []);
});

test('export', async () => {
  const { data, response } = await api.GET('/v1/export', { params: { query: { cid: [cid], format: 'car' } }, parseAs: 'arrayBuffer' });
  assert(data);
  assert.equal(response.headers.get('Content-Disposition'), 'attachment; filename="export.car"');
  const again = await api.POST('/v1/export', { ...raw(data), params: { query: { format: 'carv2' } }, parseAs: 'blob' });
  assert(again.data);
  const form = new FormData();
  form.append('file', again.data);
  assert.equal((await api.POST('/v1/verify', { body: form })).data?.cid, cid);
});

test('nonces and login', async () => {
  const domain = 'app.example.com';
  const { data: given } = await api.POST('/v1/nonces');
  assert(given);
  const body = await signed({ issuer: wallet.did, audience, domain, nonce: given.nonce, never_expires: true });
  const login = () => api.POST('/v1/login', { body, params: { query: { domain } } });
  assert.equal((await login()).data?.principal?.toLowerCase(), wallet.did);
  const { error, response } = await login();
  assert.equal(error?.status, 401);
  assert.equal(response.headers.get('WWW-Authenticate'), `Cacao error="${error.code}"`);
});

test('delegate, convert and revoke', async () => {
  const grants = [{ resource, ability: 'crud/read', caveats: [{ pages: 3 }] }];
  const { data: made } = await api.POST('/v1/delegate', { body: await signed({ issuer: wallet.did, audience, grants, never_expires: true }) });
  assert.equal(made?.stored, true);
  assert.equal(made.grants[0].caveats?.[0].pages, 3);
  const converted = await api.POST('/v1/convert', { body: [made.cid], params: { query: { to: 'caip196' } }, parseAs: 'text' });
  assert(converted.response.headers.has('Cacaonode-Cid'));
  assert((await api.POST('/v1/convert', { body: [made.cid], params: { query: { to: 'siwx' } } })).data);
  assert.equal((await api.POST('/v1/revoke', { body: await signed({ issuer: wallet.did, revoke: made.cid }) })).data?.stored, true);

  const several = await api.POST('/v1/verify', { body: [cid, made.cid], parseAs: 'text' });
  assert.equal(several.response.headers.get('Cacaonode-Roots'), '2');
  const lines = several.data?.trim().split('\n').map((line): Schemas['Verdict'] | Schemas['Failure'] => JSON.parse(line));
  assert.deepEqual(lines?.map((line) => ('error' in line ? line.error.detail : line.status)), ['valid', 'invalid']);
});

test('errors', async () => {
  const bad = await api.GET('/v1/chains/{cid}', { params: { path: { cid: 'nonsense' } } });
  assert.equal(bad.error?.status, 400);
  const unknown = await clientWith('unknown').GET('/v1/node');
  assert.equal(unknown.response.headers.get('WWW-Authenticate'), 'Bearer');
  const weak = await clientWith(askToken).POST('/v1/import', sample);
  assert.equal(weak.error?.status, 403);
  assert.equal(weak.response.headers.get('WWW-Authenticate'), 'Bearer error="insufficient_scope", scope="write"');
});

test('what the types refuse, the daemon refuses', async () => {
  // @ts-expect-error A login needs its domain.
  assert.equal((await api.POST('/v1/login', { ...sample, params: { query: {} } })).error?.status, 400);
  // @ts-expect-error There is no such format.
  assert.equal((await api.GET('/v1/export', { params: { query: { cid: [cid], format: 'zip' } } })).error?.status, 400);
  // @ts-expect-error Grants are a list.
  assert.equal((await api.POST('/v1/drafts', { body: { issuer: owner, grants: 'all' } })).error?.status, 400);
});

test('the gateway', async () => {
  const get = (header: paths['/ipfs/{path}']['get']['parameters']['header']) =>
    api.GET('/ipfs/{path}', { params: { path: { path: cid }, header: { Accept: 'application/vnd.ipld.raw', ...header } }, parseAs: 'arrayBuffer' });
  const etag = (await get({})).response.headers.get('Etag');
  assert(etag);
  assert.equal((await get({ 'If-None-Match': etag })).response.status, 304);
  assert.equal((await get({ Range: 'bytes=0-9' })).data?.byteLength, 10);
  assert.equal((await get({ Accept: 'application/vnd.ipld.car' })).response.status, 200);
});

test('the other routes', async () => {
  assert((await api.GET('/v1/node')).data?.id);
  assert.deepEqual((await api.GET('/v1/peers')).data, []);
  assert.equal((await api.GET('/healthz')).data?.status, 'ok');
  assert.equal((await api.GET('/readyz')).data?.status, 'ok');
  assert.equal((await api.GET('/openapi.json')).data?.openapi, '3.1.0');
  assert((await api.GET('/metrics', { parseAs: 'text' })).data);
  assert((await api.GET('/', { parseAs: 'text' })).data);
  assert((await api.GET('/explorer/{file}', { params: { path: { file: 'app.js' } }, parseAs: 'text' })).data);
  assert.equal((await api.POST('/v1/check')).data?.ok, true);
  assert.deepEqual((await api.POST('/v1/remove', { params: { query: { cid: [cid] } } })).data?.removed, [cid]);
  assert.equal((await api.POST('/v1/gc', { params: { query: { 'dry-run': true } } })).data?.dry_run, true);
  assert.deepEqual([...uncalled], []);
});
