// Whatever the service might read otherwise than the guard did is refused, though its owner signed it.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sign } from './lib/clients.js';
import { ed25519Key } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

const key = ed25519Key();
const target = home(key);

eachWay((site) => {
  for (const rest of ['../x', './x', 'a/..', '%2e%2e/x', '.%2E/x', '..;/x', '..%20/x', '%252e%252e/x', '%EF%BC%8E%EF%BC%8E/x',
    '/x', 'a//x', 'a%2Fx', 'a%2fx', 'a%5Cx', 'a\\x', 'a%0Ax', 'a%20']) {
    test(`the path ${rest}`, async () => {
      await site.refuses(await sign(key, { target: home(key, rest) }), 403, 'unsafe_path');
    });
  }

  test('a path that cannot be decoded, which a server may refuse before the guard is asked', async () => {
    const count = site.arrivals.length;
    for (const rest of ['a%zz', 'a%', 'a%00']) {
      const { status } = await site.send(await sign(key, { target: home(key, rest) }));
      assert.ok(status === 400 || status === 403, `${rest}: ${status}`);
    }
    assert.equal(site.arrivals.length, count);
  });

  test('a method with no ability', async () => {
    for (const method of ['OPTIONS', 'PROPFIND', 'MOVE']) await site.refuses(await sign(key, { target, method }), 403, 'unmapped_method');
  });

  for (const headers of [
    { Upgrade: 'websocket', Connection: 'Upgrade' },
    { Upgrade: 'websocket' },
    { 'X-HTTP-Method-Override': 'DELETE' },
    { 'X-HTTP-Method': 'DELETE' },
    { 'X-Method-Override': 'DELETE' },
    { 'X-Original-URL': '/docs/a.txt' },
    { 'X-Rewrite-URL': '/docs/a.txt' },
    { 'X-Rewrite-URL': '/docs/a.txt', Connection: 'X-Rewrite-URL' },
  ]) {
    test(Object.keys(headers).join(' with '), async () => {
      await site.refuses(await sign(key, { target, headers }), 403, 'unsafe_header');
    });
  }

  test('those headers in other spellings, which nginx drops instead', async () => {
    for (const name of ['x_http_method_override', 'x.original.url']) {
      const message = await sign(key, { target, headers: { [name]: 'DELETE' } });
      if (site.way === 'nginx') assert.equal((await site.allows(message)).headers[name], undefined);
      else await site.refuses(message, 403, 'unsafe_header');
    }
  });
});
