// The service gets only the request that was judged, and its answer is fit only for that caller.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { erc8128, now, sign } from './lib/clients.js';
import { ed25519Key, walletKey } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const wallet = walletKey();
const target = home(key);
const answeredWith = (headers) => ({ 'x-answer-headers': JSON.stringify(headers) });

eachWay((site) => {
  test('a request with a body is the last on its connection', async () => {
    for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
      const request = { method: 'POST', body: 'GET /docs/a HTTP/1.1\r\n\r\n', headers: { ...framing, connection: 'keep-alive' } };
      for (const message of [await sign(key, { ...request, target }), { ...request, target: '/public/a' }]) {
        assert.deepEqual((await site.allows(message)).headers.connection, ['close']);
      }
    }
  });

  test("no client's header that a service takes from its proxy arrives", async () => {
    const names = `Forwarded X-Forwarded-Prefix X-Forwarded-Uri X-Forwarded-Method X-Forwarded-Port X-Forwarded-Scheme
      X-Forwarded-User X_Forwarded_Prefix X-Forwarded-Content-Length X-Original-URI X_Original_URI X-Original-Host X-Script-Name`;
    for (const name of names.split(/\s+/)) {
      const message = await sign(key, { target, headers: { [name]: 'forged' } });
      if (site.way === 'nginx' && name === 'X-Forwarded-User') await site.refuses(message, 403, 'unsafe_header');
      else assert.doesNotMatch(JSON.stringify((await site.allows(message)).headers), /forged/, name);
    }
  });

  test("a wallet's unsigned Content-Type does not arrive", async () => {
    const draft = { method: 'POST', target: home(wallet), body: '{}', headers: { 'content-type': 'application/json' } };
    const covered = await site.allows(await erc8128(wallet, { ...draft, components: ['content-type'] }));
    assert.deepEqual(covered.headers['content-type'], ['application/json']);
    const uncovered = await erc8128(wallet, draft);
    assert.equal((await site.allows(uncovered)).headers['content-type'], undefined);
  });

  test('no cache may keep a guarded answer, and a public one stays as it is', async () => {
    const names = ['cache-control', 'expires', 'cdn-cache-control', 'surrogate-control', 'x-accel-expires'];
    const headers = answeredWith(Object.fromEntries(names.map((name) => [name, 'max-age=600'])));
    const guarded = await site.send(await sign(key, { target, headers }));
    assert.equal(guarded.headers['cache-control'], 'private, no-store');
    assert.doesNotMatch(JSON.stringify(guarded.headers), /max-age/);
    const open = await site.send({ target: '/public/a', headers });
    assert.deepEqual([open.headers['cache-control'], open.headers.expires], ['max-age=600', 'max-age=600']);
  });

  test('an untyped answer is not left to be guessed at', async () => {
    for (const [given, type] of [[{}, 'application/octet-stream'], [{ 'content-type': 'text/html' }, 'text/html']]) {
      const answer = await site.send(await sign(key, { target, headers: answeredWith(given) }));
      assert.equal(answer.headers['content-type'], type);
    }
  });

  test('curl --http2 is answered, and the service sees no offer', async () => {
    const { stdout } = await promisify(execFile)('curl', ['-qsS', '--http2', `http://${site.proxy?.address ?? site.guard}/public/a`]);
    assert.equal(stdout, 'the secret');
    assert.equal(site.arrivals.at(-1).headers.upgrade, undefined);
  });

  test('a URL that ends in "?", and a signed Content-Length', async () => {
    await site.allows(await sign(key, { target: `${target}?`, components: ['@method', '@target-uri'] }));
    const components = ['@method', '@target-uri', 'content-digest', 'content-length'];
    await site.allows(await sign(key, { target, method: 'PUT', body: 'hello', components, headers: { 'content-length': '5' } }));
    await site.allows(await sign(key, { target, method: 'PUT', body: '', components: components.toSpliced(2, 1), headers: { 'content-length': '0' } }));
  });

  test('a long chain is kept from the service, and a short one is not', async () => {
    for (const [length, isKept] of [[100, true], [20_000, false]]) {
      const { headers } = await site.allows(await sign(key, { target, chain: 'a'.repeat(length) }));
      assert.equal('authorization' in headers, isKept);
    }
  });

  test('a client that signs just what Accept-Signature asks for', async () => {
    for (const [signer, member, parameters] of [
      [key, 0, {}],
      [wallet, 1, { keyid: `eip155:1:${wallet.address}`, tag: 'erc8128' }],
    ]) {
      const request = { method: 'POST', target: home(signer), body: '{}', headers: { 'content-type': 'application/json' } };
      const hint = (await site.send(request)).headers['accept-signature'].split(', ')[member];
      const components = JSON.parse(`[${hint.match(/\((.*)\)/)[1].replaceAll(' ', ',')}]`);
      assert.ok(components.includes('content-digest'), hint);
      await site.allows(await sign(signer, { ...request, components, parameters }));
    }
  });

  test("a wallet's clock may be 30 seconds fast, and a key's 5", async () => {
    const fastBy = (signer, seconds) => sign(signer, { target: home(signer), parameters: { created: now() + seconds, expires: now() + 200 } });
    await site.allows(await fastBy(wallet, 29));
    await site.refuses(await fastBy(wallet, 60), 401, 'stale_signature');
    await site.refuses(await fastBy(key, 29), 401, 'stale_signature');
  });

  test("ERC-8395's delegated requests are refused by name", async () => {
    for (const keyid of [wallet.keyid, `eip155:1:${wallet.address}`]) {
      const message = await sign(wallet, { target: home(wallet), parameters: { keyid, tag: 'erc8128-delegated' } });
      const { detail } = await site.refuses(message, 401, 'malformed_signature');
      if (site.way !== 'nginx') assert.match(detail, /erc8128-delegated/);
    }
  });
}, (site) => site.start({
  settings: `
    [[guard.routes]]
    match = "/public/"
    public = true
    [[guard.routes]]
    match = "/"`,
}));
