// The explorer shows no verdict, answer or green bar that is for anything but what is on the screen now.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { paste, picture, sampleOwner, says, settled, start } from './explorer-driver.js';

const stranger = `0x${'1'.repeat(40)}`;

async function ask(page, answer) {
  await page.click('#ask-authorize');
  await says(page, '#answer', answer);
}

async function openAllowed(page) {
  await page.click('#sample');
  await says(page, '#sentence strong', /^Valid$/);
  await ask(page, 'Allowed');
}

async function enter(page, selector, value, key = 'Enter') {
  await page.fill(selector, value);
  await page.press(selector, key);
}

async function assertNoVerdict(page, message) {
  assert.equal(await page.locator('#result :is(.valid, .invalid, .incomplete, .statement):visible').count(), 0, message);
}

// Holds back the next call to a route, until `release` is called.
async function hold(page, route) {
  let arrive;
  const arrived = new Promise((resolve) => { arrive = resolve; });
  await page.route(`**/v1/${route}?*`, (call) => arrive(call), { times: 1 });
  return { arrived, release: async () => (await arrived).continue().then(() => settled(page)) };
}

function delegate(run, expires) {
  const key = run('key', 'new', 'app');
  return run('delegate', '--key', 'app', '--audience', key, '--resource', key, '--ability', 'a/b', '--expires', expires);
}

function countVerifies(page) {
  const calls = [];
  page.on('request', (request) => request.url().includes('/v1/verify') && calls.push(request));
  return calls;
}

test('a check that is entered while the node is judging counts', async (t) => {
  const { page } = await start(t);
  for (const [id, value] of [['#domain', 'other.example'], ['#owner', stranger]]) {
    for (const isLeft of [true, false]) {
      await page.reload();
      const verify = await hold(page, 'verify');
      await page.click('#sample');
      await verify.arrived;
      await page.fill(id, value);
      if (isLeft) await page.locator(id).blur();
      await verify.release();
      if (!isLeft) await assertNoVerdict(page, id);
      await page.locator(id).blur();
      await says(page, '#sentence', 'Invalid');
    }
  }
});

test('one owner applies to the verdict and the request, and the sample’s goes with the sample', async (t) => {
  const { page, run } = await start(t);
  await openAllowed(page);
  await page.fill('#owner', stranger);
  await assertNoVerdict(page);
  await picture(page, 'waiting');
  await page.locator('#owner').blur();
  await says(page, '#sentence', 'Invalid');
  await ask(page, 'Refused');
  await page.fill('#owner', '');
  await openAllowed(page);
  assert.equal(await page.inputValue('#owner'), sampleOwner);
  await paste(page, delegate(run, '1h'));
  assert.equal(await page.inputValue('#owner'), '');

  await page.press('#nonce', 'x');
  await page.press('#nonce', 'Backspace');
  await page.locator('#nonce').blur();
  await says(page, '#sentence', 'The chain holds');
});

test('an answer names its request, goes when that is edited, and never overwrites a later one', async (t) => {
  const { page } = await start(t);
  await openAllowed(page);
  await says(page, '#answer', `crud/read on ${await page.inputValue('#resource')}`);
  for (const id of ['#who', '#resource', '#ability', '#context']) {
    const value = await page.inputValue(id);
    await page.fill(id, 'x');
    assert.equal(await page.textContent('#answer'), '', id);
    await page.fill(id, value);
    await ask(page, 'Allowed');
  }
  const slow = await hold(page, 'authorize');
  await page.click('#ask-authorize');
  await slow.arrived;
  await page.fill('#ability', 'crud/delete');
  await ask(page, 'Refused');
  await slow.release();
  assert.match(await page.textContent('#answer'), /Refused.*crud\/delete/);
});

test('editing the input takes the verdict down, and a check then judges the new text', async (t) => {
  const { page, run } = await start(t);
  await openAllowed(page);
  await page.press('#input', 'Backspace');
  assert.equal(await page.isVisible('#result'), false);
  await paste(page, delegate(run, '1h'));
  await says(page, '#sentence', 'The chain holds');
  await page.fill('#input', 'hello there');
  assert.equal(await page.isVisible('#result'), false);
  await enter(page, '#max-age', '1000w', 'Tab');
  await says(page, '#error', 'no presentation');
  await assertNoVerdict(page);
});

test('an error leaves the time form and no verdict', async (t) => {
  const { page } = await start(t);
  await openAllowed(page);
  for (const [id, value] of [['#max-age', '5 minutes'], ['#at', 'yesterday']]) {
    await page.fill(id, value);
    await assertNoVerdict(page, id);
    await page.press(id, 'Enter');
    await page.waitForSelector('#error');
    await assertNoVerdict(page, id);
    assert.equal(await page.isVisible('#at'), true);
    await picture(page, 'error');
    await enter(page, id, '');
    await says(page, '#sentence', 'The chain holds');
    await ask(page, 'Allowed');
  }
  await page.route('**/v1/show?*', (call) => call.fulfill({ status: 429, json: { detail: 'too busy' } }));
  await page.selectOption('#lenient', 'true');
  await says(page, '#error', 'Too busy');
  await assertNoVerdict(page);
});

test('an open page sees the chain expire, whatever the browser’s clock says', async (t) => {
  const { page, run } = await start(t, { CACAONODE_VERIFY_SKEW: '3s' });
  await page.clock.setFixedTime('2001-01-01');
  const calls = countVerifies(page);
  await paste(page, delegate(run, '4s'));
  await ask(page, 'Allowed');
  await says(page, '.overdue #sentence', 'allowance for clocks');
  await says(page, '#sentence', /Invalid.*has expired/);
  assert.equal(await page.locator('#result .valid:visible').count(), 0);
  assert.ok(calls.length <= 4, `${calls.length} calls`);
});

test('a distant end is waited for, even through sleep, and the maximum age is an end too', async (t) => {
  const { page, run } = await start(t);
  const calls = countVerifies(page);
  await paste(page, delegate(run, '60d'));
  await page.waitForTimeout(1200);
  assert.equal(calls.length, 1);
  await Promise.all([page.waitForRequest('**/v1/verify?*'), page.clock.setFixedTime(Date.now() + 61 * 864e5)]);

  const key = run('key', 'new', 'wallet', '--type', 'secp256k1');
  await page.fill('#max-age', '4s');
  await paste(page, run('delegate', '--key', 'wallet', '--chain-id', '1', '--audience', key, '--resource', 'x:/', '--ability', 'a/b'));
  await says(page, '#sentence', 'The chain holds');
  await says(page, '#sentence', /Invalid.*has expired/);
});
