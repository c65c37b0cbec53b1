// The guard checks bodies when it is the proxy. Behind another, that is left to the service.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { digest, sign } from './lib/clients.js';
import { ed25519Key } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const limit = 2 << 20;

eachWay((site) => {
  for (const [framing, headers] of [['of known length', {}], ['in chunks', { 'transfer-encoding': 'chunked' }]]) {
    const put = (body) => sign(key, { method: 'PUT', target: home(key), body, headers });

    test(`a body ${framing} arrives whole, up to the limit`, async () => {
      for (const size of [1, limit]) await site.allows(await put('x'.repeat(size)));
    });

    if (site.way !== 'proxy') {
      test(`a swapped body ${framing} arrives, with the signed digest for the service to check`, async () => {
        const message = await put('good');
        const arrived = await site.allows({ ...message, body: 'evil', headers: { ...message.headers, connection: 'content-digest' } });
        assert.deepEqual(arrived.headers['content-digest'], [digest('good')]);
      });
      continue;
    }

    test(`a body ${framing} without a digest`, async () => {
      await site.refuses({ ...(await put()), body: 'evil' }, 401, 'missing_digest');
    });

    test(`a body ${framing} that was swapped or taken away, which does not spend the nonce`, async () => {
      for (const size of [4, limit]) {
        const message = await put('x'.repeat(size));
        for (const body of [`${message.body.slice(1)}y`, '']) await site.refuses({ ...message, body }, 401, 'bad_digest');
        await site.allows(message);
      }
    });

    test(`a body ${framing} past the limit`, async () => {
      const message = await put('x'.repeat(limit + 1));
      // A declared length is refused at once, and a client that is still writing might miss the answer.
      const unsent = { ...message, body: undefined, headers: { ...message.headers, 'content-length': limit + 1 } };
      await site.refuses(headers['transfer-encoding'] ? message : unsent, 413, 'body_too_large');
    });
  }
}, (site) => site.start({ settings: `[guard]\nmax_body = ${limit}` }));
