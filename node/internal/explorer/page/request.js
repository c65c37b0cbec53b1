// Asking whether the chain on show allows one request.

import * as api from './api.js';
import { attempt } from './attempt.js';
import { typed } from './checks.js';
import { field, fill, part } from './dom.js';
import { isOverdue, stopwatch, watchExpiry } from './expiry.js';
import { judge, selectedVerdict, shown } from './judge.js';
import { arrange } from './model.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { requestSentence } from './verdict.js';

/** Counts withdrawals, so that a late answer or failure is dropped. */
let turn = 0;
let stopWatching = () => {};

export function withdrawAnswer() {
  turn++;
  stopWatching();
  fill(part('answer'));
}

/** @param {api.Verdict} verdict */
export function suggestRequest(verdict) {
  const [tip] = verdict.tokens;
  field('who').value = verdict.audience;
  field('resource').value = (isUcan1(tip) ? verdict : tip)?.grants[0]?.resource ?? ''; // a powerline takes its line's subject
  field('context').value = isInvocation(tip) && tip.grants.length ? JSON.stringify(commandOf(tip).args) : '';
  field('ability').value = tip?.grants[0]?.ability ?? '';
}

export async function authorize() {
  if (!shown) await judge();
  const selected = selectedVerdict();
  if (!shown || !selected) return;
  withdrawAnswer();
  const [mine, elapsed, { input, query, verdicts }] = [turn, stopwatch(), shown];
  const request = { audience: typed('who'), resource: field('resource').value, ability: typed('ability'), context: typed('context') };
  try {
    const answer = (await api.authorize(input, { ...query, ...request }))[verdicts.indexOf(selected)];
    if (mine !== turn) return;
    part('answer').classList.toggle('overdue', isOverdue(answer));
    fill(part('answer'), requestSentence(answer, arrange(answer), request, !query.at));
    // A request can rest on another path than the verdict above, and so end at another time.
    stopWatching = watchExpiry([answer], query, elapsed, () => void attempt(authorize));
  } catch (error) {
    if (mine === turn) throw error;
  }
}
