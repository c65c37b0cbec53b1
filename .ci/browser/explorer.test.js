// Drives the explorer in headless Chromium, against real daemons.
// CACAONODE is the binary. If SCREENSHOTS names a folder, each chain is also pictured there.

import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium } from './chromium.js';

const binary = process.env.CACAONODE ?? 'cacaonode';
const testdata = fileURLToPath(new URL('../../testdata/', import.meta.url));
const corpusTime = '2026-02-05T00:00:00Z';
const sampleOwner = 'did:pkh:eip155:1:0x0b768Ad5485ECAcdcf7F3C90D96761ccC794c2AE';
const desktop = { width: 1280, height: 900 };
const phone = { width: 375, height: 740 };

let browser;
before(async () => { browser = await launchChromium(); });
after(() => browser.close());

// Starts a daemon and opens its page. The test fails if the page errs, breaks its policy or leaves its origin.
async function start(t, env = {}) {
  const repo = mkdtempSync(join(tmpdir(), 'explorer-'));
  const daemon = spawn(binary, ['daemon', '--json', '--repo', repo, '--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0'],
    { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'ignore'] });
  const url = JSON.parse((await once(createInterface(daemon.stdout), 'line'))[0]).api;
  const page = await (await browser.newContext({ viewport: desktop })).newPage();
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on('dialog', (dialog) => trouble.push(dialog.message()));
  page.on('console', (message) => message.type() === 'error' && !/status of 4/.test(message.text()) && trouble.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || trouble.push(request.url()));
  t.after(async () => {
    await page.context().close();
    daemon.kill();
    await once(daemon, 'exit');
    rmSync(repo, { recursive: true });
    assert.deepEqual(trouble, []);
  });
  const response = await page.goto(url);
  await settled(page);
  return { page, url, response, run: (...args) => execFileSync(binary, [...args, '--repo', repo]).toString().trim() };
}

const settled = (page) => page.waitForSelector('body[aria-busy="false"]');
const says = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();

async function openCorpus(page, name) {
  await page.setInputFiles('#file', join(testdata, 'corpus/chains', name));
  await page.fill('#at', corpusTime);
  await page.press('#at', 'Enter');
  await page.waitForSelector('#slider[aria-valuetext^="2026-02-05"]');
  await settled(page);
}

async function paste(page, text) {
  await page.fill('#input', text);
  await page.press('#input', 'Enter');
  await settled(page);
}

// Checks that the page fits a desktop and a phone.
async function picture(page, name) {
  for (const [device, size, colorScheme] of [['phone', phone, 'dark'], ['desktop', desktop, 'light']]) {
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), size.width, `${name} overflows on a ${device}`);
    await page.evaluate(() => scrollTo(0, 0));
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${device}.png`), fullPage: true });
  }
}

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
  await says(page, '#answer', /Refused.*nobody has said who owns it/);
  await page.fill('#request-owner', sampleOwner);
  await page.click('#ask-authorize');
  await says(page, '#answer', /Allowed.*1 → 2 → 3/);

  const [download] = await Promise.all([page.waitForEvent('download'), page.click('#download')]);
  assert.deepEqual(readFileSync(await download.path()), readFileSync(join(testdata, 'sample.car')));
  assert.equal(run('list'), '');
  await page.click('#import');
  await page.locator('#stored li').nth(2).waitFor();
  await picture(page, 'valid');

  await page.reload();
  await says(page, '#detail', 'this node’s store');
  await page.fill('#by-issuer', sampleOwner.toLowerCase());
  await page.press('#by-issuer', 'Enter');
  await page.locator('#stored li').nth(1).waitFor({ state: 'detached' });
  await page.click('#stored a');
  await says(page, '#detail pre', 'wants you to sign in');
  assert.equal(await page.locator('.token').count(), 1);
});

test('an expired link is marked, and holds at an earlier time', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/expired-root.car');
  await says(page, '#sentence', /Invalid.*link 1 of \d has expired/);
  await says(page, '.token.invalid', /✕ expired/);
  await picture(page, 'expired');
  await page.press('#slider', 'Home');
  await says(page, '#sentence', 'The chain holds');
});

test('a missing proof is drawn as a gap', async (t) => {
  const { page } = await start(t);
  await openCorpus(page, 'chain/two-parents-one-missing.car');
  await says(page, '#sentence', /Incomplete.*link 2 of 3 was not found/);
  await says(page, '.token.missing', 'Not found');
  assert.equal(await page.locator('#graph path.gap').count(), 1);
  await picture(page, 'incomplete');
});

test('a revoked link is marked', async (t) => {
  const { page, run } = await start(t);
  run('import', join(testdata, 'corpus/chains/revoke/by-issuer.first0.car'));
  await openCorpus(page, 'revoke/by-issuer.car');
  await says(page, '#sentence', /Invalid.*link 2 of 3 has been revoked/);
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
