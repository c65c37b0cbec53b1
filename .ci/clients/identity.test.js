// The service learns who is calling from the guard alone.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { origin, sign } from './lib/clients.js';
import { ed25519Key } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const nobody = { caller: '', owner: '', chain: '' };
const names = ['Cacao-Caller', 'Cacao-Owner', 'Cacao-Chain'];
const forge = (spell, value = 'forged') => Object.fromEntries(names.map((name) => [spell(name), value]));
const forgeries = {
  'nothing': {},
  'the same names': forge((name) => name),
  'each name twice': forge((name) => name, ['forged', 'forged']),
  'upper case': forge((name) => name.toUpperCase()),
  'underscores': forge((name) => name.replace('-', '_')),
  'dots': forge((name) => name.toLowerCase().replace('-', '.')),
  'Connection naming them': { Connection: names.join(', ') },
  'Connection naming them, and values': { ...forge((name) => name), Connection: names.join(', ') },
};

eachWay((site) => {
  async function arrivesAs(message, expected) {
    const { headers, identity } = await site.allows(message);
    assert.deepEqual(identity, expected);
    assert.doesNotMatch(JSON.stringify(headers), /forged/);
  }

  for (const [name, headers] of Object.entries(forgeries)) {
    test(`a client sends ${name}`, async () => {
      const chain = await site.grant(key);
      await arrivesAs(await sign(key, { target: '/docs/a.txt', chain, headers }), { caller: key.did, owner: site.owner, chain });
      await arrivesAs(await sign(key, { target: home(key), headers }), { caller: key.did, owner: key.did, chain: '' });
      await arrivesAs({ target: '/public/a.txt', headers }, nobody);
      if (site.way !== 'proxy') return;
      await arrivesAs({ target: '/docs/a.txt', method: 'OPTIONS', headers: { ...headers, origin, 'access-control-request-method': 'GET' } }, nobody);
    });
  }

  test('nor does the client choose the host that the service sees', async () => {
    const headers = { host: 'forged.example.com', 'x-forwarded-host': 'forged.example.com' };
    await arrivesAs(await sign(key, { target: home(key), headers }), { caller: key.did, owner: key.did, chain: '' });
  });
}, (site) => site.start({
  settings: `
    [[guard.routes]]
    match = "GET /public/"
    public = true
    [[guard.routes]]
    match = "/"`,
}));
