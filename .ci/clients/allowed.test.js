// What each client signs with each kind of key reaches the service unchanged.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { erc8128, httpMessageSig, httpMessageSignatures, now, origin, sign } from './lib/clients.js';
import { ed25519Key, p256Key, secp256k1Key, walletKey } from './lib/keys.js';
import { Repo } from './lib/repo.js';
import { eachWay, home } from './lib/site.js';

const keys = { 'Ed25519': ed25519Key(), 'P-256': p256Key(), 'secp256k1': secp256k1Key(), 'a wallet': walletKey() };
const pairs = [
  ...Object.keys(keys).flatMap((kind) => [[httpMessageSignatures, kind], [httpMessageSig, kind]]),
  [erc8128, 'a wallet'],
];
const requests = [
  { name: 'a.txt' },
  { name: 'a.txt?b=1&a=%20+%2F;c={http.request.host}' },
  { name: 'caf%C3%A9%20%61%3F%23+@.txt' },
  { name: 'folder/', method: 'POST', body: '{"a": "é"}' },
  { name: 'a.txt?v=2', method: 'PUT', body: 'new' },
  { name: 'a.txt', method: 'PATCH', body: 'newer' },
  { name: 'a.txt', method: 'DELETE' },
  { name: 'a.txt', method: 'HEAD' },
];

eachWay((site) => {
  for (const [client, kind] of pairs) {
    test(`${client.name} with ${kind}: as an owner, by CID and with an inline chain`, async () => {
      const key = keys[kind];
      const cid = await site.grant(key);
      const inline = await site.repo.run('export', cid, '--format', 'text');
      for (const { name, ...request } of requests) {
        const own = await site.allows(await client(key, { ...request, target: home(key, name) }));
        assert.deepEqual(own.identity, { caller: key.did, owner: key.did, chain: '' });
        for (const chain of [cid, inline]) {
          const delegated = await site.allows(await client(key, { ...request, target: `/docs/${name}`, chain }));
          assert.deepEqual(delegated.identity, { caller: key.did, owner: site.owner, chain: cid });
        }
      }
    });
  }

  test('a query that is listed but absent, as each client signs it', async () => {
    const key = keys['a wallet'];
    for (const client of [httpMessageSignatures, httpMessageSig, erc8128]) {
      await site.allows(await client(key, { target: home(key), components: ['@method', '@authority', '@path', '@query'] }));
    }
  });

  test('the keyid of the later ERC-8128 draft', async () => {
    const key = keys['a wallet'];
    const { identity } = await site.allows(await httpMessageSig(key, {
      target: home(key),
      components: ['@scheme', '@authority', '@method', '@path', '@query'],
      parameters: { keyid: `eip155:1:${key.address}`, tag: 'erc8128' },
    }));
    assert.equal(identity.caller, key.did);
  });

  test('ECDSA with a high s', async () => {
    for (const key of [p256Key(true), secp256k1Key(true)]) await site.allows(await sign(key, { target: home(key) }));
  });

  test('the longest window, a clock a little ahead, and the name of the algorithm', async () => {
    const key = keys.Ed25519;
    const created = now();
    for (const parameters of [{ created, expires: created + 300 }, { created: created + 4 }, { alg: key.alg }]) {
      await site.allows(await sign(key, { target: home(key), parameters }));
    }
  });

  test('an inline chain of two links and over 8 KiB, which the node has never stored', async () => {
    const key = keys.Ed25519;
    const elsewhere = new Repo();
    const app = await elsewhere.run('key', 'new', 'app');
    const padding = ['a', 'b', 'c'].flatMap((letter) => ['--resource', `${origin}/docs/${letter.repeat(3000)}`]);
    const root = await site.grant({ did: app }, { flags: padding });
    const cid = await elsewhere.run('delegate', '--key', 'app', '--parent', await site.repo.run('export', root, '--format', 'text'),
      '--audience', key.did, '--resource', `${origin}/docs/`, '--ability', 'crud/read');
    const chain = await elsewhere.run('export', cid, '--format', 'text');
    assert.ok(chain.length > 8192);
    const { identity } = await site.allows(await sign(key, { target: '/docs/a.txt', chain }));
    assert.deepEqual(identity, { caller: key.did, owner: site.owner, chain: cid });
  });

  test('the service’s own refusals come back as they are', async () => {
    const key = keys.Ed25519;
    for (const status of [401, 403, 500]) {
      const answer = await site.send(await sign(key, { target: home(key), headers: { 'x-status': `${status}` } }));
      assert.deepEqual([answer.status, answer.body, answer.headers['cacao-refusal']], [status, 'the secret', undefined]);
    }
  });
});
