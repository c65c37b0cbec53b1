// Drives the explorer in headless Chromium, against real daemons.
// CACAONODE is the binary. If SCREENSHOTS names a folder, each chain is also pictured there.
// docs/explorer.png is expired-desktop.png.

import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { after, before } from 'node:test';
import { fileURLToPath } from 'node:url';
import { launchChromium } from './chromium.js';

const binary = process.env.CACAONODE ?? 'cacaonode';
export const testdata = fileURLToPath(new URL('../../testdata/', import.meta.url));
const corpusTime = '2026-02-05T00:00:00Z';
export const sampleOwner = 'did:pkh:eip155:1:0x0b768Ad5485ECAcdcf7F3C90D96761ccC794c2AE';
const desktop = { width: 1280, height: 900 };
const phone = { width: 375, height: 740 };

let browser;
before(async () => { browser = await launchChromium(); });
after(() => browser.close());

// Starts a daemon and opens its page. The test fails if the page errs, breaks its policy or leaves its origin.
export async function start(t, env = {}, wallet = undefined) {
  const repo = mkdtempSync(join(tmpdir(), 'explorer-'));
  const daemon = spawn(binary, ['daemon', '--json', '--repo', repo, '--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0'],
    { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'ignore'] });
  const url = JSON.parse((await once(createInterface(daemon.stdout), 'line'))[0]).api;
  const page = await (await browser.newContext({ viewport: desktop, permissions: ['clipboard-read', 'clipboard-write'] })).newPage();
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
  await wallet?.install(page);
  const response = await page.goto(url);
  await settled(page);
  return { page, url, response, run: (...args) => execFileSync(binary, [...args, '--repo', repo]).toString().trim() };
}

export const settled = (page) => page.waitForSelector('body[aria-busy="false"]');
export const says = (page, selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();

export async function openCorpus(page, name, corpus = 'chains') {
  await page.setInputFiles('#file', join(testdata, 'corpus', corpus, name));
  await page.waitForFunction((label) => document.getElementById('input').value === label && !document.getElementById('at').value, `(${basename(name)})`);
  await settled(page);
  await page.fill('#at', corpusTime);
  await page.press('#at', 'Enter');
  await page.waitForSelector('#slider[aria-valuetext^="2026-02-05"]');
  await settled(page);
}

export async function paste(page, text) {
  await page.fill('#input', text);
  await page.press('#input', 'Enter');
  await settled(page);
}

async function picturePlainly(page, path) {
  const position = (value) => page.locator('#time-notice').evaluate((banner, value) => { banner.style.position = value; }, value);
  await position('static');
  await page.screenshot({ path, fullPage: true });
  await position('');
}

// Checks that the page fits a desktop and a phone.
export async function picture(page, name) {
  for (const [device, size, colorScheme] of [['phone', phone, 'dark'], ['desktop', desktop, 'light']]) {
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), size.width, `${name} overflows on a ${device}`);
    await page.evaluate(() => scrollTo(0, 0));
    // A sticky banner that has been scrolled can leave a line of its colour behind.
    if (process.env.SCREENSHOTS) await picturePlainly(page, join(process.env.SCREENSHOTS, `${name}-${device}.png`));
  }
}
