// Contract wallets, which a mock JSON-RPC endpoint for chain 1 answers for.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { json } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { erc8128, sign } from './lib/clients.js';
import { serve, until } from './lib/http.js';
import { personalHash, walletKey } from './lib/keys.js';
import { assertRefusal, eachWay, home } from './lib/site.js';

// The contract accepts the hash followed by its password, which no key's signature could be.
const password = randomBytes(64);
const contract = { ...walletKey(), sign: (data) => Buffer.concat([personalHash(data), password]) };

function isValidSignature({ to, data, input = data }) {
  const hash = input.slice(10, 74);
  const isValid = to?.toLowerCase() === contract.address && input.startsWith('0x1626ba7e') && input.includes(hash + password.toString('hex'));
  return (isValid ? '0x1626ba7e' : '0x').padEnd(66, '0');
}

let isDown = false;
let stall;
const endpoint = await serve(async (request, response) => {
  const { id, method, params } = await json(request);
  await stall;
  if (isDown) response.writeHead(502).end();
  else response.end(JSON.stringify({ jsonrpc: '2.0', id, result: method === 'eth_chainId' ? '0x1' : isValidSignature(params[0]) }));
});
after(endpoint.stop);

eachWay((site) => {
  const target = home(contract);

  test('the contract says yes, once', async () => {
    const message = await erc8128(contract, { target });
    assert.equal((await site.allows(message)).identity.caller, contract.did);
    await site.refuses(message, 401, 'replayed');
  });

  test('the contract says no', async () => {
    await site.refuses(await erc8128({ ...contract, sign: () => randomBytes(96) }, { target }), 401, 'bad_signature');
    await site.refuses({ ...(await erc8128(contract, { target })), method: 'DELETE' }, 401, 'bad_signature');
  });

  test('its chain has no endpoint', async () => {
    const onBase = { ...contract, did: `did:pkh:eip155:8453:${contract.address}`, keyid: `erc8128:8453:${contract.address}` };
    await site.refuses(await sign(onBase, { target: home(onBase) }), 503, 'needs_rpc');
  });

  test('the endpoint is down, and the same request passes once it is back', async () => {
    const message = await erc8128(contract, { target });
    isDown = true;
    await site.refuses(message, 503, 'needs_rpc').finally(() => (isDown = false));
    await site.allows(message);
  });

  test('a slow endpoint overloads contract wallets alone', async () => {
    let resume;
    stall = new Promise((resolve) => (resume = resolve));
    const count = site.arrivals.length;
    const sent = [];
    let first;
    try {
      await until('the budget to run out', async () => {
        for (let i = 0; i < 16; i++) sent.push(site.send(await erc8128(contract, { target })).then((answer) => ((first ??= answer), answer)));
        return first;
      }, 5000);
      assertRefusal(first, 503, 'overloaded');
      assert.equal(site.arrivals.length, count);
      const wallet = walletKey();
      await site.allows(await erc8128(wallet, { target: home(wallet) }));
    } finally {
      resume();
    }
    const allowed = (await Promise.all(sent)).filter(({ status }) => status === 200);
    assert.equal(site.arrivals.length, count + 1 + allowed.length);
  });
}, (site) => site.start({ flags: ['--rpc', `1=http://${endpoint.address}`] }));
