// UCAN 1.0 in the explorer.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { openCorpus, paste, picture, says, start, testdata } from './explorer-driver.js';

const open = (page, name) => openCorpus(page, name, 'ucan1/ucan1');

test('a policy is put in words, and only the statement that failed is marked', async (t) => {
  const { page } = await start(t);
  await open(page, 'policy-nested-fails.car');
  await says(page, '#sentence', /Invalid.*token 2 of 4 has a policy that the arguments do not meet/);
  await says(page, '#detail .term:not(.failed)', '1..folder is "notes"');
  for (const where of ['#graph', '#detail']) {
    assert.deepEqual(await page.locator(`${where} .failed`).allTextContents(),
      ['2.for every item of .teams, (for every item of it, it is not "cy") ✕\u00a0not\u00a0met']);
  }
  await says(page, '#narrowing', 'adds 2 statements to the policy');
  await picture(page, 'policy');
  await page.locator('.token').last().click();
  await says(page, '#detail', /runs \/crud\/read on .*ratio: 1\.5.*size: 10/);

  await open(page, 'policy-connectives.car');
  await says(page, '#graph .term', / or |not \(/);
  assert.equal(await page.locator('.failed').count(), 0);
});

test('a chain is one line from root to tip, however it is listed and even with a gap', async (t) => {
  const { page } = await start(t);
  for (const [name, length] of [['root-last.car', 4], ['no-invocation.ctn', 3], ['missing-proof.ctn', 4], ['wrong-subject-after-powerline.car', 4]]) {
    await open(page, name);
    assert.equal(await page.locator('.level').count(), length, name);
    assert.equal(await page.locator('#graph path').count(), length - 1, name);
    assert.match(await page.locator('.token').first().textContent(), /root · /, name);
    assert.match(await page.locator('.token').last().textContent(), /tip · /, name);
  }
  await says(page, '.token', 'any subject that its issuer may act for (a powerline)');
  await picture(page, 'powerline');
  await open(page, 'lone-child.car');
  await says(page, '#sentence', /Incomplete.*no known line of delegations/);
});

test('a container may be pasted, and a request is held to the policy', async (t) => {
  const { page } = await start(t);
  await paste(page, readFileSync(join(testdata, 'corpus/ucan1/ucan1/container-base64.ctn'), 'utf8'));
  await says(page, '.token', 'runs /');
  await open(page, 'container-binary-gzip.ctn');
  await page.click('#ask-authorize');
  await says(page, '#answer', 'Allowed');
  await open(page, 'authorize-policy.car');
  await page.click('#ask-authorize');
  await says(page, '#answer', /Refused.*has a policy/);
  await says(page, '#answer .failed', 'met');
});

test('tokens that are malformed or of mixed formats are drawn too', async (t) => {
  const { page } = await start(t);
  for (const name of ['cacao-root.car', 'policy-unknown-operator.car', 'revocation-by-holder.car', 'container-extra-key.ctn']) {
    await page.reload();
    await page.setInputFiles('#file', join(testdata, 'corpus/ucan1/ucan1', name));
    await says(page, '#sentence', 'Invalid');
    assert.doesNotMatch(await page.textContent('#result'), /undefined/, name);
    assert.equal(await page.isVisible('#error'), false, name);
  }
});
