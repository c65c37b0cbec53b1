// What can be done with the chain on show: importing it, downloading it and revoking one of its tokens.

import * as api from './api.js';
import { authenticity } from './checks.js';
import { fill, make, part } from './dom.js';
import { judge, judgeNow, selectedVerdict, shown } from './judge.js';
import { presented } from './presentation.js';
import { revokeWithWallet } from './revoke.js';
import { browse, showAddress } from './store.js';
import { plural } from './words.js';

/** @param {string} outcome */
function report(outcome) {
  fill(part('outcome'), outcome);
  part('outcome').focus();
}

/** @param {import('./model.js').Place} place */
export async function revoke({ link, number }) {
  if (!shown || !link) return;
  const [{ input }, tip] = [shown, selectedVerdict()?.cid];
  try {
    await revokeWithWallet(link, input, authenticity());
    // Another chain may be on show by now, and rest on the same token.
    if (presented()) await (presented() === input ? judgeNow() : judge());
    if (selectedVerdict()?.cid === tip) report(`✓ Token ${number} is revoked.`);
  } finally {
    await browse(); // it may have imported before it failed
  }
}

export async function importShown() {
  const selected = selectedVerdict();
  if (!shown || !selected) return;
  const results = await api.importInput(shown.input, shown.query);
  if (selectedVerdict() === selected) {
    const stored = results.filter((result) => result.stored).length;
    const current = results.find((result) => result.cid === selected.cid);
    const summary = current?.stored ? '✓ Stored.' : `✕ Not stored: ${current?.problems.map((problem) => problem.code).join(', ')}.`;
    report(results.length > 1 ? `Stored ${stored} of ${plural(results.length, 'chain')}.` : summary);
    if (current?.stored) showAddress(current.cid);
    part('import').hidden = stored === results.length;
  }
  await browse();
}

export async function download() {
  if (!shown) return;
  const link = make('a', '');
  link.download = `${shown.verdicts[0].cid}.car`;
  const { file, revocations, warning } = await api.bundle(shown.input, authenticity());
  link.href = URL.createObjectURL(file);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  if (warning) report(`Downloaded, but ${warning}.`);
  else if (revocations > 0) report(`✓ Downloaded, with ${plural(revocations, 'revocation')} of the chain.`);
}
