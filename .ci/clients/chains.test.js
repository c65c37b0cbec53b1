// Well-signed requests that no chain allows get a 403.

import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { origin, sign } from './lib/clients.js';
import { ed25519Key } from './lib/keys.js';
import { Repo } from './lib/repo.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const target = '/docs/a.txt';

eachWay((site) => {
  const refuses = async (draft, code) => site.refuses(await sign(key, { target, ...draft }), 403, code);

  test('no chain, for what another owns', async () => {
    await refuses({}, 'no_chain');
    await refuses({ target: home(ed25519Key()) }, 'no_chain');
  });

  test('a chain that cannot be read, or has two tips', async () => {
    await refuses({ chain: 'not-a-chain' }, 'unreadable_chain');
    const tips = await Promise.all([site.grant(key), site.grant(key, { ability: 'crud/read' })]);
    await refuses({ chain: await site.repo.run('export', ...tips, '--format', 'text') }, 'unreadable_chain');
  });

  test('a chain for another resource or ability', async () => {
    await refuses({ chain: await site.grant(key, { path: '/docs/inbox/' }) }, 'not_granted');
    const needs = { GET: 'crud/read', POST: 'crud/create', PUT: 'crud/update', PATCH: 'crud/update', DELETE: 'crud/delete' };
    for (const ability of new Set(Object.values(needs))) {
      const chain = await site.grant(key, { ability });
      for (const method in needs) {
        if (needs[method] === ability) await site.allows(await sign(key, { target, method, chain }));
        else await refuses({ method, chain }, 'not_granted');
      }
    }
  });

  test('a caveat on the method', async () => {
    const chain = await site.grant(key, { flags: ['--caveat', '{"method":"PATCH"}'] });
    await site.allows(await sign(key, { target, method: 'PATCH', chain }));
    await refuses({ method: 'PUT', chain }, 'not_granted');
  });

  test('someone else’s chain', async () => {
    await refuses({ chain: await site.grant(ed25519Key()) }, 'principal_mismatch');
  });

  test('a chain that does not start at the owner', async () => {
    await refuses({ target: home(ed25519Key()), chain: await site.grant(key, { path: '/users/' }) }, 'untrusted_root');
  });

  test('a CID that nobody has', async () => {
    const elsewhere = new Repo();
    await elsewhere.run('key', 'new', 'owner');
    const chain = await elsewhere.run('delegate', '--key', 'owner', '--audience', key.did, '--resource', `${origin}/docs/`, '--ability', 'crud/*');
    await refuses({ chain }, 'missing_proof');
  });

  test('a revoked chain, by CID or inline', async () => {
    const cid = await site.grant(key);
    const chains = [cid, await site.repo.run('export', cid, '--format', 'text')];
    for (const chain of chains) await site.allows(await sign(key, { target, chain }));
    await site.repo.run('revoke', cid, '--key', 'owner');
    for (const chain of chains) await refuses({ chain }, 'revoked');
  });

  test('an expired chain', async () => {
    const chain = await site.grant(key, { flags: ['--expires', '2s'] });
    await sleep(2000);
    await refuses({ chain }, 'expired');
  });
}, (site) => site.start({ settings: '[verify]\nskew = "0s"' }));
