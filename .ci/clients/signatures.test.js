// Requests whose signature is missing, too narrow, stale or wrong get a 401.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { digest, erc8128, httpMessageSig, httpMessageSignatures, now, sign } from './lib/clients.js';
import { ed25519Key, p256Key, secp256k1Key, walletKey } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const target = home(key);
const withHeaders = (message, headers) => ({ ...message, headers: { ...message.headers, ...headers } });

eachWay((site) => {
  test('no signature, even with a valid chain', async () => {
    await site.refuses({ target }, 401, 'no_signature');
    await site.refuses({ target: '/docs/a.html', headers: { authorization: `Bearer ${await site.grant(key)}` } }, 401, 'no_signature');
  });

  test('headers that cannot be read', async () => {
    const message = await httpMessageSig(key, { target });
    for (const headers of [{ 'signature-input': 'sig1=("@method"' }, { signature: 'sig1=:%:' }, { signature: 'sig1=7' }]) {
      await site.refuses(withHeaders(message, headers), 401, 'malformed_signature');
    }
  });

  test('each thing that must be signed is missed, and named', async () => {
    const draft = { method: 'PUT', target: '/docs/a.txt?v=1', body: 'new', chain: await site.grant(key) };
    for (const name of ['@method', '@authority', '@path', '@query', 'authorization', 'content-digest', 'created', 'expires', 'nonce']) {
      const { detail } = await site.refuses(await sign(key, { ...draft, omit: [name] }), 401, 'narrow_signature');
      if (site.way !== 'nginx') assert.ok(detail.includes(name), detail);
    }
    await site.refuses(await sign(key, { ...draft, components: [] }), 401, 'narrow_signature');
  });

  test('the ERC-8128 package leaves the chain unsigned unless told', async () => {
    const wallet = walletKey();
    await site.refuses(await erc8128(wallet, { target: '/docs/a.txt', chain: await site.grant(wallet), components: [] }), 401, 'narrow_signature');
  });

  test('expired, good for over five minutes, or made in the future', async () => {
    for (const [from, to] of [[-60, -1], [0, 301], [10, 60]]) {
      const time = now();
      await site.refuses(await sign(key, { target, parameters: { created: time + from, expires: time + to } }), 401, 'stale_signature');
    }
  });

  test('signed by another key than the keyid', async () => {
    for (const newKey of [ed25519Key, p256Key, secp256k1Key]) {
      const victim = newKey();
      await site.refuses(await sign({ ...newKey(), keyid: victim.keyid }, { target: home(victim) }), 401, 'bad_signature');
    }
    const victim = walletKey();
    await site.refuses(await erc8128({ ...walletKey(), address: victim.address }, { target: home(victim) }), 401, 'bad_signature');
  });

  test('signed for another site, whatever the client says of the host', async () => {
    const message = await sign(key, { target, origin: 'https://other.example.com' });
    for (const headers of [{}, { host: 'other.example.com' }, { 'x-forwarded-host': 'other.example.com' }]) {
      await site.refuses(withHeaders(message, headers), 401, 'bad_signature');
    }
  });

  for (const [client, signer] of [[httpMessageSignatures, key], [httpMessageSig, p256Key()], [erc8128, walletKey()]]) {
    test(`changed after ${client.name} signed it, which does not spend the nonce`, async () => {
      const [chain, otherChain] = await Promise.all([site.grant(signer), site.grant(signer, { ability: 'crud/update' })]);
      const message = await client(signer, { method: 'PUT', target: '/docs/a.txt?v=1', body: 'new', chain });
      const asSigned = { 'x-forwarded-method': message.method, 'x-forwarded-uri': message.target };
      for (const change of [{ method: 'PATCH' }, { target: '/docs/b.txt?v=1' }, { target: '/docs/%61.txt?v=1' }, { target: '/docs/a.txt?v=2' }]) {
        await site.refuses(withHeaders({ ...message, ...change }, asSigned), 401, 'bad_signature');
      }
      await site.refuses(withHeaders(message, { authorization: `Bearer ${otherChain}` }), 401, 'bad_signature');
      await site.refuses(withHeaders({ ...message, body: 'bad' }, { 'content-digest': digest('bad') }), 401, 'bad_signature');
      await site.allows(message);
    });
  }
});
