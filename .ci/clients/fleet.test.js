// The guard's node has one configured peer, which holds the chains.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { origin, sign } from './lib/clients.js';
import { until } from './lib/http.js';
import { ed25519Key } from './lib/keys.js';
import { Repo } from './lib/repo.js';
import { eachWay } from './lib/site.js';

const key = ed25519Key();
const peers = new Map();
after(() => Promise.all([...peers.values()].map(({ daemon }) => daemon.stop())));

eachWay((site) => {
  const read = (chain) => sign(key, { target: '/docs/a.txt', chain });
  const isRefused = async (chain) => (await site.send(await read(chain))).status !== 200;

  async function delegateOnPeer() {
    const { repo, app } = peers.get(site);
    const parent = await site.repo.run('export', await site.grant({ did: app }), '--format', 'text');
    return repo.run('delegate', '--key', 'app', '--parent', parent, '--audience', key.did, '--resource', `${origin}/docs/`, '--ability', 'crud/read');
  }

  test('a chain is fetched from the peer, and a revocation there stops it within two seconds', async () => {
    const chain = await delegateOnPeer();
    await site.allows(await read(chain));
    await peers.get(site).repo.run('revoke', chain, '--key', 'app');
    const start = Date.now();
    await until('the revocation', () => isRefused(chain), 2000);
    assert.ok(Date.now() - start <= 2000);
    await site.refuses(await read(chain), 403, 'revoked');
  });

  test('cut off from the peer, it fails closed', async () => {
    const chain = await delegateOnPeer();
    await site.allows(await read(chain));
    await peers.get(site).daemon.stop('SIGKILL');
    await until('the bound to pass', () => isRefused(chain), 5000);
    await site.refuses(await read(chain), 503, 'revocations_unknown');
  });
}, async (site) => {
  const repo = new Repo();
  const app = await repo.run('key', 'new', 'app');
  const daemon = await repo.startDaemon();
  peers.set(site, { repo, app, daemon });
  await site.start({ settings: '[guard]\nmax_staleness = "1s"', flags: ['--peer', daemon.addresses[0]] });
});
