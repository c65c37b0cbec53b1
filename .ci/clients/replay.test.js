// A signed request passes once.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { erc8128, httpMessageSig, httpMessageSignatures, now, sign } from './lib/clients.js';
import { ed25519Key, p256Key, walletKey } from './lib/keys.js';
import { assertRefusal, eachWay, home } from './lib/site.js';

const signers = [[httpMessageSignatures, ed25519Key()], [httpMessageSig, p256Key()], [erc8128, walletKey()]];
const [[, key]] = signers;

eachWay((site) => {
  for (const [client, signer] of signers) {
    test(`sent twenty times at once, from ${client.name}`, async () => {
      const message = await client(signer, { method: 'POST', target: home(signer), body: 'pay' });
      const count = site.arrivals.length;
      const answers = await Promise.all(Array.from({ length: 20 }, () => site.send(message)));
      const refusals = answers.filter(({ status }) => status !== 200);
      assert.equal(refusals.length, 19);
      for (const answer of refusals) assertRefusal(answer, 401, 'replayed');
      assert.equal(site.arrivals.length, count + 1);
    });
  }

  test('a nonce is spent for its signer, whatever the request, and for nobody else', async () => {
    const parameters = { nonce: 'the same nonce' };
    await site.allows(await sign(key, { target: home(key), parameters }));
    await site.refuses(await sign(key, { target: home(key, 'b.txt'), parameters }), 401, 'replayed');
    const other = ed25519Key();
    await site.allows(await sign(other, { target: home(other), parameters }));
  });

  for (const signal of ['SIGTERM', 'SIGKILL']) {
    test(`after ${signal} and a restart`, async () => {
      // The second is dated after the restart, so refusing all that is older would not stop it.
      const messages = await Promise.all([0, 4].map((ahead) => sign(key, { target: home(key), parameters: { created: now() + ahead } })));
      for (const message of messages) await site.allows(message);
      await site.daemon.stop(signal);
      await site.startDaemon();
      for (const message of messages) await site.refuses(message, 401, 'replayed');
      await site.allows(await sign(key, { target: home(key) }));
    });
  }
});
