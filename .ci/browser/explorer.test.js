// How the explorer takes input and draws a chain.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { openCorpus, paste, picture, sampleOwner, says, settled, start, testdata } from './explorer-driver.js';

test('an empty store offers the sample, which can be read, asked about, imported and downloaded', async (t) => {
  const { page, run } = await start(t);
  await picture(page, 'empty');
  await page.click('#sample');
  await says(page, '#sentence', /Valid.*does not expire/);
  assert.equal(await page.locator('.token').count(), 3);
  await says(page, '#narrowing', 'without crud/update');
  await page.locator('.token').first().click();
  await says(page, '#detail pre', 'files.example.com wants you to sign in with your Ethereum account:');
  await says(page, '#detail', 'what you gave');

  await page.click('#ask-authorize');
  await says(page, '#answer', /Allowed.*1 → 2 → 3/);
  assert.equal(await page.inputValue('#owner'), sampleOwner);
  await page.fill('#owner', '');
  await page.press('#owner', 'Enter');
  await settled(page);
  await page.click('#ask-authorize');
  await says(page, '#answer', /Refused.*nobody has said who owns it/);

  const [download] = await Promise.all([page.waitForEvent('download'), page.click('#download')]);
  assert.deepEqual(readFileSync(await download.path()), readFileSync(join(testdata, 'sample.car')));
  assert.equal(run('list'), '');
  await page.click('#import');
  await page.locator('#stored li').nth(2).waitFor();
  await picture(page, 'valid');
  assert.equal(await page.isVisible('#sample'), true);

  await page.reload();
  await says(page, '#detail', 'this node’s store');
  assert.equal(await page.inputValue('#owner'), '', 'only the sample is given an owner');
  await page.fill('#by-issuer', sampleOwner.toLowerCase());
  await page.press('#by-issuer', 'Enter');
  await page.locator('#stored li').nth(1).waitFor({ state: 'detached' });
  await page.click('#stored a');
  await says(page, '#detail pre', 'wants you to sign in');
  assert.equal(await page.locator('.token').count(), 1);
});

test('an expired token is marked, and holds at an earlier time', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/expired-root.car');
  await says(page, '#sentence', /Invalid.*token 1 of \d has expired/);
  await says(page, '.token.invalid', /✕ expired/);
  await picture(page, 'expired');
  await page.press('#slider', 'Home');
  await says(page, '#sentence', 'The chain holds');
});

test('a missing proof is drawn as a gap', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/two-parents-one-missing.car');
  await says(page, '#sentence', /Incomplete.*token 2 of 3 was not found/);
  await says(page, '.token.missing', 'Not found');
  assert.equal(await page.locator('#graph path.gap').count(), 1);
  await picture(page, 'incomplete');
});

test('a revoked token is marked', async (t) => {
  const { page, run } = await start(t);
  run('import', join(testdata, 'corpus/chains/revoke/by-issuer.first0.car'));
  await openCorpus(page, 'revoke/by-issuer.car');
  await says(page, '#sentence', /Invalid.*token 2 of 3 has been revoked/);
  await says(page, '.token.invalid', 'revoked by the token');
  await picture(page, 'revoked');
});

test('two parents stand side by side above their child', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/two-parents.car');
  await says(page, '#sentence', /Valid.*come from .* and /);
  assert.equal(await page.locator('.level').first().locator('.token').count(), 2);
  assert.equal(await page.locator('#graph path').count(), 2);
  await picture(page, 'two-parents');
});

test('a deep chain is folded, and opens by keyboard', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/depth-64.car');
  assert.equal(await page.locator('.token').count(), 4);
  await picture(page, 'deep');
  await page.focus('#download');
  for (const key of ['Tab', 'Tab', 'Tab', 'Enter', 'Tab', 'Space']) await page.keyboard.press(key);
  assert.equal(await page.locator('.token').count(), 64);
  assert.equal(await page.textContent('.token[aria-pressed="true"] .number'), '4');
});

test('markup in a token stays text', async (t) => {
  const { page, run, response } = await start(t);
  assert.match(response.headers()['content-security-policy'], /^default-src 'none'; script-src 'self';/);
  const markup = '<img src=x onerror=alert(1)><script>alert(2)</script><a href="/healthz">x</a>';
  const id = run('key', 'new', 'wallet', '--type', 'secp256k1');
  const cid = run('delegate', '--key', 'wallet', '--chain-id', '1', '--audience', id, '--statement', `${markup} \u202egnp`,
    '--resource', `javascript:alert(3)//${markup}`, '--ability', 'a/<b>b</b>', '--caveat', '{"n":9007199254740993}');
  await paste(page, cid);
  await page.reload();
  await says(page, '#detail pre', `${markup} U+202Egnp`);
  await says(page, '.token', `a/<b>b</b> on javascript:alert(3)//${markup} when {"n":9007199254740993}`);
  assert.equal(await page.locator('main img, main script, main a:not([href^="#cid=bafy"])').count(), 0);
  await picture(page, 'markup');
});

test('a dropped file is verified, and bad input leaves no verdict on show', async (t) => {
  const { page } = await start(t);
  const dataTransfer = await page.evaluateHandle((bytes) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array(bytes)], 'sample.car'));
    return transfer;
  }, [...readFileSync(join(testdata, 'sample.car'))]);
  await page.dispatchEvent('body', 'drop', { dataTransfer });
  await says(page, '#sentence', 'The chain holds');
  await paste(page, 'hello there');
  await says(page, '#error', 'no presentation');
  assert.equal(await page.isVisible('#verdict'), false);
  await paste(page, '{"message": "hello", "signature": "00"}');
  await says(page, '.token.invalid', 'line 1 of the sign-in text');
});

test('it asks for the token when the API needs one', async (t) => {
  const { page } = await start(t, { CACAONODE_API_TOKEN: 'sesame' });
  await page.fill('#api-token', 'wrong');
  await page.press('#api-token', 'Enter');
  await says(page, '#error', 'not this node’s token');
  await page.fill('#api-token', 'sesame');
  await page.press('#api-token', 'Enter');
  await page.click('#sample');
  await says(page, '#sentence', 'The chain holds');
  await Promise.all([page.waitForEvent('download'), page.click('#download')]);
});

test('the checks on a sign-in apply, and each of several verdicts is shown', async (t) => {
  const { page, run } = await start(t);
  await page.click('#sample');
  await says(page, '#sentence', 'Valid');
  for (const [id, value, selector, text] of [
    ['#root-domains', 'other.example', '#sentence', 'Invalid'], ['#root-domains', 'other.example, files.example.com', '#sentence', 'Valid'],
    ['#max-age', '1s', '#sentence', 'has expired'], ['#max-age', '0s', '#error', 'above zero'], ['#max-age', '', '#sentence', 'Valid'],
    ['#nonce', 'another', '#sentence', /token 3 of 3 .*the nonce is .*testnonce.*, not .*another/], ['#nonce', 'testnonce', '#sentence', 'Valid'], ['#nonce', '', '#sentence', 'Valid'],
    ['#domain', 'other.example', '#sentence', /the domain is .*, not .*other\.example/], ['#domain', '', '#sentence', 'Valid'],
    ['#did-keys', 'did:web:a', '#error', 'DID=KEY'], ['#did-keys', '', '#sentence', 'Valid'],
  ]) {
    await page.fill(id, value);
    await page.locator(id).blur();
    await settled(page);
    await says(page, selector, text);
  }
  await page.selectOption('#lenient', 'true');
  const key = run('key', 'new', 'owner');
  const [other] = run('delegate', '--key', 'owner', '--audience', key, '--resource', 'x:/', '--ability', 'a/b').split('\n');
  const [{ cid }] = run('import', join(testdata, 'sample.car'), '--json').split('\n').map((line) => JSON.parse(line));
  await paste(page, run('export', cid, other, '--format', 'text'));
  await says(page, '#all', '2 verdicts: 1 valid, 1 not');
  await page.locator('#verdicts button').last().click();
  await says(page, '#sentence', 'Invalid');
  await picture(page, 'several');
});

test('a revoked chain is downloaded with its revocation', async (t) => {
  const { page, run } = await start(t);
  const key = run('key', 'new', 'owner');
  const tip = run('delegate', '--key', 'owner', '--audience', key, '--resource', 'x:/', '--ability', 'a/b');
  run('revoke', tip, '--key', 'owner');
  await paste(page, tip);
  await says(page, '#sentence', 'Invalid');
  const [download] = await Promise.all([page.waitForEvent('download'), page.click('#download')]);
  await says(page, '#outcome', 'with 1 revocation');
  const roots = run('show', await download.path(), '--json').split('\n').map((line) => JSON.parse(line));
  assert.deepEqual(roots.map((root) => root.tokens[0].revokes ?? root.cid), [tip, [tip]]);
});

test('a time other than now is unmistakable, and is not kept for the next chain', async (t) => {
  const { page } = await start(t);
  const colour = () => page.locator('#sentence strong').evaluate((word) => getComputedStyle(word).color);
  await page.click('#sample');
  await says(page, '#sentence strong', /^Valid$/);
  const green = await colour();
  await openCorpus(page, 'ucan1/depth-2-es256.car', 'ucan1');
  await says(page, '#sentence strong', 'Valid at another time');
  assert.notEqual(await colour(), green);
  await page.click('#ask-authorize');
  await says(page, '#answer', 'Allowed at another time');
  await says(page, '#time-notice', /Not now.*2026-02-05 00:00 UTC/);
  assert.equal((await page.locator('#time-notice').boundingBox()).y, 0, 'it stays in sight');
  await picture(page, 'other-time');
  await page.click('#back-to-now');
  await says(page, '#sentence', /Invalid.*has expired/);
  assert.equal(await page.isVisible('#time-notice'), false);

  await openCorpus(page, 'ucan1/depth-2-es256.car', 'ucan1');
  await paste(page, readFileSync(join(testdata, 'corpus/ucan1/ucan1/container-base64.ctn'), 'utf8'));
  await says(page, '#sentence', /Invalid.*has expired/);
  assert.equal(await page.inputValue('#at'), '');
  assert.equal(await page.isVisible('#time-notice'), false);
});

test('only a chain that holds has green bars', async (t) => {
  const { page } = await start(t);
  await page.click('#sample');
  await page.waitForSelector('.bar.valid');
  for (const [name, mark] of [['missing-root', 'until'], ['bad-middle-signature', 'bad_signature']]) {
    await openCorpus(page, `chain/${name}.car`);
    await says(page, '#timeline', mark);
    assert.equal(await page.locator('.bar.valid').count(), 0, name);
  }
  await picture(page, 'forged');
});
