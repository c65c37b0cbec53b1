// Each decision is counted and logged once, so no proxy asks twice.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sign } from './lib/clients.js';
import { until } from './lib/http.js';
import { ed25519Key } from './lib/keys.js';
import { eachWay, home } from './lib/site.js';

eachWay((site) => {
  test('metrics and the log', async () => {
    const key = ed25519Key();
    const message = await sign(key, { target: home(key, 'watched') });
    await site.allows(message);
    await site.refuses(message, 401, 'replayed');
    await site.refuses(await sign(key, { target: '/docs/watched' }), 403, 'no_chain');
    await site.refuses({ target: '/docs/watched' }, 401, 'no_signature');

    const metrics = await (await fetch(`${site.daemon.api}/metrics`)).text();
    const counts = [...metrics.matchAll(/^cacaonode_guard_decisions_total\{code="(\w+)",status="(\d+)"\} ([1-9]\d*)$/gm)];
    assert.deepEqual(counts.map((match) => match.slice(1).join(' ')), ['allowed 200 1', 'no_chain 403 1', 'no_signature 401 1', 'replayed 401 1']);

    const lines = () => site.daemon.output.stderr.split('\n').filter((line) => line.includes('/watched'));
    await until('the log', () => lines().length >= 4, 3000);
    assert.deepEqual(lines().map((line) => line.match(/allowed|replayed|no_chain|no_signature/g).at(-1)), ['allowed', 'replayed', 'no_chain', 'no_signature']);
  });
});
