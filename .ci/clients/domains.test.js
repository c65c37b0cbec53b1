// The settings that name domains: guard.root_domains, and several origins.

import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { host, origin, sign } from './lib/clients.js';
import { send } from './lib/http.js';
import { ed25519Key, walletKey } from './lib/keys.js';
import { assertRefusal, eachWay, home } from './lib/site.js';

const key = ed25519Key();
const wallet = walletKey();

async function signIn({ repo }, domain) {
  const text = await repo.run('delegate', '--wallet', wallet.address, '--domain', domain, '--audience', key.did,
    '--resource', origin + home(wallet, ''), '--ability', 'crud/read');
  const file = join(repo.folder, 'message.txt');
  writeFileSync(file, text);
  return repo.run('delegate', '--message', file, '--signature', `0x${wallet.sign(Buffer.from(text)).toString('hex')}`);
}

eachWay((site) => {
  test('a wallet’s delegate is let in only if the wallet signed in to this domain', async () => {
    const chain = await signIn(site, host);
    const { identity } = await site.allows(await sign(key, { target: home(wallet), chain }));
    assert.deepEqual(identity, { caller: key.did, owner: wallet.did, chain });
    await site.refuses(await sign(key, { target: home(wallet), chain: await signIn(site, 'other.example.com') }), 403, 'unexpected_value');
  });

  test('a host that is none of the origins', async () => {
    const message = await sign(key, { target: home(key), origin: 'https://other.example.com' });
    if (site.way === 'proxy') {
      await site.refuses({ ...message, headers: { ...message.headers, host: 'other.example.com' } }, 403, 'unknown_host');
      return;
    }
    // The manual's settings write the host out, so only a direct question can name another.
    const headers = { ...message.headers, 'x-forwarded-method': 'GET', 'x-forwarded-uri': message.target, 'x-forwarded-host': 'other.example.com' };
    assertRefusal(await send(site.guard, { target: '/check', headers }), 403, 'unknown_host');
  });

  test('a request that was signed for the other origin', async () => {
    await site.refuses(await sign(key, { target: home(key), origin: 'https://photos.example.com' }), 401, 'bad_signature');
  });
}, (site) => site.start({ settings: `[guard]\nroot_domains = ["${host}"]`, flags: ['--origin', 'https://photos.example.com'] }));
