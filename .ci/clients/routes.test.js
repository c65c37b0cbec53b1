// Routes, preflights, and what else the guard's port answers.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { origin, sign } from './lib/clients.js';
import { send } from './lib/http.js';
import { ed25519Key } from './lib/keys.js';
import { assertRefusal, eachWay, home } from './lib/site.js';

const key = ed25519Key();
const settings = `
  [[guard.routes]]
  match = "POST /reports/{id}/publish"
  ability = "report/publish"
  resource = "${origin}/docs/{id}"
  [[guard.routes]]
  match = "GET /public/"
  public = true`;

eachWay((site) => {
  const publish = (id, chain) => sign(key, { method: 'POST', target: `/reports/${id}/publish`, chain });

  test('a route names the ability and the resource', async () => {
    const chain = await site.grant(key, { path: '/docs/7', ability: 'report/publish' });
    await site.allows(await publish(7, chain));
    await site.refuses(await publish(8, chain), 403, 'not_granted');
    await site.refuses(await publish(7, await site.grant(key)), 403, 'not_granted');
  });

  test('its wildcards meet caveats', async () => {
    const chain = await site.grant(key, { ability: 'report/publish', flags: ['--caveat', '{"id":"7"}'] });
    await site.allows(await publish(7, chain));
    await site.refuses(await publish(8, chain), 403, 'not_granted');
  });

  test('a request that matches no route', async () => {
    await site.refuses(await sign(key, { target: home(key) }), 403, 'no_route');
    await site.refuses(await sign(key, { target: '/public/a.txt', method: 'DELETE' }), 403, 'no_route');
  });

  test('a public route needs no signature, and leads nowhere else', async () => {
    await site.allows({ target: '/public/a.txt' });
    await site.refuses({ target: '/public/../docs/a.txt' }, 403, 'unsafe_path');
    await site.refuses({ target: '/public/a.txt', headers: { 'x-original-url': '/docs/a.txt' } }, 403, 'unsafe_header');
  });

  test('the proxy passes a preflight for a route, but no other OPTIONS', async () => {
    const preflight = { method: 'OPTIONS', target: '/reports/7/publish', headers: { origin, 'access-control-request-method': 'POST' } };
    // Forward auth could not hold back the answer's body.
    if (site.way === 'proxy') await site.allows(preflight);
    else await site.refuses(preflight, 403, 'no_route');
    await site.refuses({ ...preflight, target: '/nowhere' }, 403, 'no_route');
    await site.refuses({ ...preflight, headers: { origin } }, 403, 'no_route');
    await site.refuses({ ...preflight, body: 'x' }, 403, 'no_route');
  });

  test('a page may read a refusal, and no cache may keep it', async () => {
    const { headers } = await site.send({ method: 'POST', target: '/reports/7/publish', headers: { origin: 'https://app.example.com' } });
    assert.equal(headers['access-control-allow-origin'], '*');
    assert.match(headers['access-control-expose-headers'], /Cacao-Refusal/);
    assert.equal(headers['cache-control'], 'no-store');
  });

  test('the guard’s port serves nothing of the API', async () => {
    for (const target of ['/v1/node', '/metrics', '/openapi.json']) assert.ok((await send(site.guard, { target })).status >= 400, target);
  });

  if (site.way !== 'proxy') {
    test('/check needs the method and the URI, and ignores its own query', async () => {
      const headers = { 'x-forwarded-method': 'GET', 'x-forwarded-uri': '/public/a.txt', 'x-forwarded-host': 'files.example.com' };
      assert.equal((await send(site.guard, { target: '/check?a=1', headers })).status, 200);
      for (const name of ['x-forwarded-method', 'x-forwarded-uri']) {
        const { [name]: _, ...others } = headers;
        assertRefusal(await send(site.guard, { target: '/check', headers: others }), 403, 'not_forwarded');
      }
    });
  }
}, (site) => site.start({ settings }));
