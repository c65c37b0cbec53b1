// The one judgement that may be on show: the node's, of exactly the input, checks and time on the screen.

import * as api from './api.js';
import { attempt } from './attempt.js';
import { authenticity, checks, chosenTime } from './checks.js';
import { field, find } from './dom.js';
import { stopwatch, watchExpiry } from './expiry.js';
import { presented } from './presentation.js';

/**
 * @typedef {object} Judgement
 * @property {api.Input} input
 * @property {ReturnType<typeof checks> & {at: string}} query As it was sent.
 * @property {string} terms What the details depend on.
 * @property {api.Verdict[]} verdicts
 * @property {Map<string, api.Detail>} details
 */
/**
 * A chain is `none` until its first verdict, which is `new`. It is `waiting` or `failed` while it has no other.
 * @typedef {'none' | 'new' | 'judged' | 'waiting' | 'failed'} State
 */

/** @type {Judgement | undefined} */
export let shown;
/** Whether the form has changed since the node was last asked. */
export let isEdited = false;
/** @type {Judgement | undefined} The last one of this input, even if it is withdrawn. */
let previous;
/** Counts withdrawals, so that a late answer or failure is dropped. */
let turn = 0;
let stopWatching = () => {};
/** @type {((state: State) => void)[]} */
const observers = [];

/** @param {(state: State) => void} observer */
export const observe = (observer) => void observers.push(observer);

/** @param {State} state */
const announce = (state) => observers.forEach((observer) => observer(state));

export const selectedVerdict = () => shown?.verdicts[find('tips', HTMLSelectElement).selectedIndex];

/** @param {State} state */
function takeDown(state) {
  turn++;
  shown = undefined;
  stopWatching();
  announce(previous ? state : 'none');
}

/** For when a check or the time is edited. */
export function withdraw() {
  isEdited = true;
  takeDown('waiting');
}

/** For when the input is edited or replaced. */
export function forgetChain() {
  previous = undefined;
  field('at').value = ''; // a time is chosen for one chain only
  withdraw();
}

export async function judge() {
  takeDown('waiting');
  isEdited = false;
  const [mine, elapsed] = [turn, stopwatch()];
  try {
    const judgement = await askNode();
    if (mine !== turn) return;
    const state = previous ? 'judged' : 'new';
    shown = previous = judgement;
    stopWatching = watchExpiry(shown.verdicts, shown.query, elapsed, () => void attempt(judge));
    announce(state);
  } catch (error) {
    if (mine !== turn) return;
    takeDown('failed');
    throw error;
  }
}

export function judgeNow() {
  field('at').value = '';
  return judge();
}

/** @returns {Promise<Judgement>} */
async function askNode() {
  const [input, query, terms] = [presented(), { ...checks(), at: chosenTime() }, authenticity()];
  const known = previous?.terms === JSON.stringify(terms) ? previous.details : undefined;
  const verdicts = await api.verify(input, query);
  const details = known && verdicts.every((verdict) => verdict.tokens.every((token) => known.has(token.cid)))
    ? known
    : new Map((await api.show(input, terms)).flatMap((chain) => chain.tokens).map((token) => [token.cid, token]));
  return { input, query, terms: JSON.stringify(terms), verdicts, details };
}
