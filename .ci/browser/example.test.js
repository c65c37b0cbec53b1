// Drives docs/example in headless Chromium: the real service behind a real daemon, with the example's own settings.
// CACAONODE is the binary. If SCREENSHOTS names a folder, the page is also pictured there.

import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium } from './chromium.js';
import { TestWallet } from './wallet.js';

const binary = process.env.CACAONODE ?? 'cacaonode';
const example = fileURLToPath(new URL('../../docs/example/', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'example-'));
const programs = [];
let browser, guardURL;

before(async () => {
  const [service, repo] = [join(scratch, 'service'), join(scratch, 'repo')];
  execFileSync('go', ['build', '-o', service, '.'], { cwd: example });
  const [apiPort, guardPort, servicePort] = await freePorts(3);
  const moved = { 7296: apiPort, 7297: guardPort, 7298: servicePort };
  mkdirSync(repo);
  const settings = readFileSync(join(example, 'repo/config.toml'), 'utf8');
  writeFileSync(join(repo, 'config.toml'), settings.replace(/\b729[678]\b/g, (port) => moved[port]));
  await start(service, '--port', servicePort, '--api-port', apiPort);
  await start(binary, 'daemon', '--json', '--repo', repo);
  guardURL = `http://127.0.0.1:${guardPort}`;
  browser = await launchChromium();
});

after(async () => {
  await browser?.close();
  await Promise.all(programs.map((program) => program.kill() && once(program, 'exit')));
  rmSync(scratch, { recursive: true });
});

// The origin is part of the settings, so the ports must be known before anything listens.
async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => String(server.address().port));
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

// Both programs print a line once they are ready.
function start(command, ...args) {
  const program = spawn(command, args);
  programs.push(program);
  let log = '';
  program.stderr.on('data', (text) => { log += text; });
  return new Promise((resolve, reject) => {
    program.stdout.on('data', resolve);
    program.on('error', reject).on('close', () => reject(new Error(`${command} ended: ${log}`)));
  });
}

// Opens the page in a browser profile of its own. The test fails if the page errs, breaks its policy or leaves its origin.
async function open(t, wallet, origin = guardURL) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.message));
  page.on('console', (message) => message.type() === 'error' && !/status of 4/.test(message.text()) && trouble.push(message.text()));
  page.on('request', (request) => new URL(request.url()).origin === origin || trouble.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(trouble, []);
  });
  await wallet?.install(page);
  await page.goto(origin);
  await settled(page);
  return page;
}

const settled = (page) => page.waitForSelector('body[aria-busy="false"]');

// Presses a button, and checks what the page then says of it.
async function press(page, button, outcome) {
  await page.getByRole('button', { name: button }).click();
  await settled(page);
  assert.match(await page.locator('#log li').first().textContent(), outcome);
}

async function readFile(page) {
  await page.fill('#content', '');
  await press(page, 'Read', /^Read Read/);
  return page.inputValue('#content');
}

// Checks that the page fits a desktop and a phone.
async function picture(page, name) {
  for (const [device, width, colorScheme] of [['phone', 375, 'dark'], ['desktop', 1280, 'light']]) {
    await page.setViewportSize({ width, height: 900 });
    await page.emulateMedia({ colorScheme });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, `${name} overflows on a ${device}`);
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `example-${name}-${device}.png`), fullPage: true });
  }
}

test('a delegated key writes and reads the wallet’s folder until the wallet revokes it', async (t) => {
  const wallet = new TestWallet();
  const page = await open(t, wallet);
  assert.equal(await page.isVisible('#no-wallet'), false);
  await press(page, 'Delegate', /may read and write/);
  assert.ok(wallet.signedTexts[0].startsWith(`${new URL(guardURL).host} wants you to sign in`));
  assert.ok(wallet.signedTexts[0].includes(`\nURI: ${await page.textContent('#key')}\n`));

  await page.fill('#content', 'Grüße ☕');
  await press(page, 'Write', /Wrote hello.txt/);
  assert.equal(await readFile(page), 'Grüße ☕');
  await press(page, 'List', /The folder has hello.txt\.$/);
  assert.equal(wallet.signedTexts.length, 1, 'only the key signs requests');

  await press(page, 'Revoke', /is revoked/);
  await page.fill('#content', 'too late');
  for (const button of ['Read', 'Write']) await press(page, button, /failed 403 revoked: \S/);
  await picture(page, 'revoked');

  await press(page, 'Delegate', /may read and write/);
  assert.equal(await readFile(page), 'Grüße ☕');
});

test('another wallet’s folder is refused', async (t) => {
  const owner = new TestWallet(8453);
  const [ownersPage, strangersPage] = [await open(t, owner), await open(t, new TestWallet(8453))];
  await press(ownersPage, 'Delegate', /may read and write/);
  await ownersPage.fill('#content', 'mine');
  await press(ownersPage, 'Write', /Wrote/);

  await press(strangersPage, 'Delegate', /may read and write/);
  await press(strangersPage, 'List', /is empty/);
  await strangersPage.fill('#owner', owner.did);
  for (const button of ['Read', 'List', 'Write']) await press(strangersPage, button, /failed 403 not_granted: \S/);
  await picture(strangersPage, 'stranger');
  assert.equal((await fetch(`${guardURL}/users/${owner.did}/hello.txt`)).status, 401);
  assert.equal(await readFile(ownersPage), 'mine');
});

test('a wallet cannot grant another’s folder, and a key without a chain has only its own', async (t) => {
  const page = await open(t, new TestWallet());
  const { grant, ...rest } = await page.evaluate(async (other) => {
    const { delegate } = await import('/page/delegation.js');
    const { makeKey, signRequest } = await import('/page/sign.js');
    const { connectWallet } = await import('/page/wallet.js');
    const key = await makeKey();
    const folderOf = (owner) => `${location.origin}/users/${owner}/`;
    const list = async (owner) => (await fetch(await signRequest(new Request(`${folderOf(owner)}?a=b c`), key))).status;
    const grant = await delegate(await connectWallet(), key.did, folderOf(other)).catch((error) => error.message);
    return { grant, own: await list(key.did), other: await list(other), extractable: key.privateKey.extractable };
  }, new TestWallet().did);
  assert.match(grant, /untrusted_root/);
  assert.deepEqual(rest, { own: 200, other: 403, extractable: false });
});

test('it works as localhost too, with odd names and empty files, and shows the service’s own refusals', async (t) => {
  const page = await open(t, new TestWallet(), guardURL.replace('127.0.0.1', 'localhost'));
  await press(page, 'Delegate', /may read and write/);
  await press(page, 'Read', /failed 404 .*no such file/);
  await page.fill('#name', '<b>café (1) & more?.txt');
  await page.fill('#content', '');
  await press(page, 'Write', /Wrote/);
  await press(page, 'List', /has <b>café \(1\) & more\?\.txt/);
  await page.fill('#content', 'x'.repeat(65537));
  await press(page, 'Write', /failed 413 .*at most 64 KiB/);
  assert.equal(await readFile(page), '');
});

test('it says what to do without a wallet', async (t) => {
  const page = await open(t);
  assert.match(await page.locator('#no-wallet:visible').textContent(), /Install an Ethereum wallet/);
  await picture(page, 'no-wallet');
  await press(page, 'Delegate', /failed This browser has no wallet/);
});

test('a wallet that declines can be asked again', async (t) => {
  const wallet = new TestWallet();
  const page = await open(t, wallet);
  wallet.declines = true;
  await press(page, 'Delegate', /failed User rejected/);
  assert.equal(await page.isDisabled('#write'), true);
  wallet.declines = false;
  await press(page, 'Delegate', /may read and write/);
});

test('the relay passes on only its three calls, without their queries, and not for other sites', async () => {
  const draft = { issuer: new TestWallet().did, audience: new TestWallet().did, grants: [{ resource: 'x:/', ability: 'a/b' }] };
  const post = async (path, headers) => (await fetch(guardURL + path, { method: 'POST', headers, body: JSON.stringify(draft) })).status;
  assert.equal(await post('/node/drafts?unknown=1'), 200, 'the API would refuse this parameter');
  assert.equal(await post('/node/verify'), 404);
  assert.equal(await post('/node/drafts', { 'Sec-Fetch-Site': 'cross-site' }), 403);
});
