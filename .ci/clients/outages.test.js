// A client can tell a guard that is down, when nothing was done, from a service that is down.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sign } from './lib/clients.js';
import { ed25519Key } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();

eachWay((site) => {
  if (site.way !== 'proxy') {
    test('nothing passes while the guard is down', async () => {
      await site.daemon.stop();
      await site.refuses(await sign(key, { target: home(key) }), 503, 'unavailable');
      await site.startDaemon();
    });
  }

  test('the service is down', async () => {
    await site.service.stop();
    assert.equal((await site.send(await sign(key, { target: home(key) }))).status, 502);
  });
});
