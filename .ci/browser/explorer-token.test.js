// What can be done with the selected token: reading it, copying from it and revoking it.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openCorpus, paste, picture, sampleOwner, says, settled, start } from './explorer-driver.js';
import { TestWallet } from './wallet.js';

async function copy(page, name) {
  const button = page.getByRole('button', { name: `Copy ${name}` });
  await button.click();
  await button.filter({ hasText: 'Copied' }).waitFor();
  return page.evaluate(() => (window.realClipboard ?? navigator.clipboard).readText());
}

// Makes, in another node, a chain from the wallet through a key to that key, and returns it as text.
async function chainFrom(t, wallet) {
  const { page, url, run } = await start(t, {}, wallet);
  const post = async (route, body) => (await fetch(new URL(route, url), { method: 'POST', body: JSON.stringify(body) })).json();
  const key = run('key', 'new', 'app');
  const { message } = await post('/v1/drafts', { issuer: wallet.did, audience: key, grants: [{ resource: 'x:/', ability: 'a/b' }] });
  const params = [`0x${Buffer.from(message).toString('hex')}`, wallet.address];
  const signature = await page.evaluate((params) => window.ethereum.request({ method: 'personal_sign', params }), params);
  const { cid: root } = await post('/v1/delegate', { message, signature });
  const tip = run('delegate', '--key', 'app', '--parent', root, '--audience', key, '--resource', 'x:/', '--ability', 'a/b');
  return { root, tip, text: run('export', tip, '--format', 'text') };
}

async function revokeRoot(page) {
  await page.locator('.token').first().click();
  await page.click('.revoke summary');
  await page.getByRole('button', { name: 'Revoke token 1' }).click();
  await settled(page);
}

test('a UCAN’s payload is decoded, and values are copied whole', async (t) => {
  const { page, run } = await start(t);
  const key = run('key', 'new', 'owner');
  const cid = run('delegate', '--key', 'owner', '--audience', key, '--resource', 'x:/é/', '--ability', 'a/b', '--caveat', '{"n":9007199254740993}');
  await paste(page, cid);
  await says(page, '.excerpt', /The payload, decoded.*"x:\/é\/".*"n": 9007199254740993/s);
  await says(page, '.excerpt', /The header, decoded.*"alg": "EdDSA"/s);
  await picture(page, 'payload');
  assert.equal(JSON.parse(await copy(page, 'payload')).iss, key);
  assert.match(await copy(page, 'what was signed'), /^eyJ[\w-]+\.eyJ[\w-]+$/);
  assert.equal(await copy(page, 'CID'), cid);
  assert.equal(JSON.parse(await copy(page, 'verdict')).cid, cid);

  await openCorpus(page, 'ucan1/self-invocation.car', 'ucan1');
  await says(page, '.excerpt', /The payload, decoded.*"cmd": "\//s);
});

test('copying works where the page is not a secure context', async (t) => {
  const { page } = await start(t);
  await page.evaluate(() => {
    window.realClipboard = navigator.clipboard;
    Object.defineProperty(navigator, 'clipboard', { value: undefined });
  });
  await page.click('#sample');
  await page.locator('.token').first().click();
  assert.equal(await copy(page, 'Issuer'), sampleOwner);
  await page.click('.revoke summary');
  await says(page, '.revoke', 'This browser has no wallet');
});

test('a wallet revokes its token of a pasted chain, unless it declines', async (t) => {
  const wallet = new TestWallet(137);
  const { root, tip, text } = await chainFrom(t, wallet);
  const { page, url, run } = await start(t, {}, wallet);
  await paste(page, text);
  wallet.declines = true;
  await revokeRoot(page);
  await says(page, '#error', 'User rejected');
  assert.match(run('verify', tip), /^valid/);
  assert.equal(await page.locator('#stored li').count(), 2);
  await picture(page, 'revoking');

  wallet.declines = false;
  await revokeRoot(page);
  await says(page, '#sentence', /Invalid.*token 1 of 2 has been revoked/);
  await says(page, '#outcome', 'Token 1 is revoked');
  assert.ok(wallet.signedTexts.at(-1).startsWith(`${new URL(url).host} wants you`));
  assert.ok(wallet.signedTexts.at(-1).includes(root));
  assert.equal(await page.locator('.revoke').count(), 0);
  assert.throws(() => run('verify', tip), { status: 1 });
});

test('a stranger’s wallet is refused before it is asked to sign', async (t) => {
  const wallet = new TestWallet();
  const { page } = await start(t, {}, wallet);
  await page.click('#sample');
  await revokeRoot(page);
  await says(page, '#error', new RegExp(wallet.address, 'i'));
  assert.deepEqual(wallet.signedTexts, []);
  await says(page, '#sentence', 'The chain holds');
});

test('a sign-in is held to the domain that is asked for', async (t) => {
  const wallet = new TestWallet();
  const { root, text } = await chainFrom(t, wallet);
  const { page } = await start(t);
  await paste(page, text);
  await page.click('#import');
  await says(page, '#outcome', 'Stored');
  for (const [domain, sentence] of [['other.example', /the domain is .*, not .*other\.example/], ['localhost', 'The chain holds']]) {
    await page.fill('#domain', domain);
    await paste(page, root);
    await says(page, '#sentence', sentence);
  }
});
