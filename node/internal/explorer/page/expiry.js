// When a yes runs out. The browser's clock may differ from the node's, so it only measures how long has passed.

/** @import { Verdict } from './api.js' */

/** @type {Record<string, number>} */
const units = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };
const shortestWait = 250;
/** Short ticks notice that the machine has slept, and stay below setTimeout's 32-bit limit. */
const longestTick = 1000;
/** The node does not say how long its allowance for clocks is, so it is asked this often until that is over. */
const overdueWait = 5000;

/** Returns a function that says how many milliseconds have passed. One clock can be set back, and the other can stop in sleep. */
export function stopwatch() {
  const [wall, steady] = [Date.now(), performance.now()];
  return () => Math.max(Date.now() - wall, performance.now() - steady);
}

/** @param {string} duration One that the node accepted. A unit that is not known counts as nothing, which errs early. */
const milliseconds = (duration) => [...duration.matchAll(/([\d.]+)([^\d.]+)/g)].reduce((sum, [, count, unit]) => sum + Number(count) * (units[unit] ?? 0), 0);

/** @param {Verdict} verdict Whether it is valid only by the node's allowance for clocks. */
export const isOverdue = ({ status, at, expires }) => status === 'valid' && expires !== null && Date.parse(expires) <= Date.parse(at);

/**
 * @param {Verdict} verdict
 * @param {string} maxAge
 */
function lifeLeft({ cid, at, expires, tokens }, maxAge) {
  const issued = tokens.find((token) => token.cid === cid)?.issued_at;
  return Math.min(expires ? Date.parse(expires) : Infinity, maxAge && issued ? Date.parse(issued) + milliseconds(maxAge) : Infinity) - Date.parse(at);
}

/**
 * Calls back once, when the first of the valid verdicts may no longer hold. Returns a function that calls this off.
 * @param {Verdict[]} verdicts
 * @param {{at: string, 'max-age': string}} query What they answer. A verdict for a chosen time never runs out.
 * @param {() => number} elapsed Since the node was asked.
 * @param {() => void} onLapse
 */
export function watchExpiry(verdicts, query, elapsed, onLapse) {
  const due = verdicts.filter((verdict) => verdict.status === 'valid').map((verdict) => lifeLeft(verdict, query['max-age']))
    .reduce((first, left) => Math.min(first, left >= 0 ? left : elapsed() + overdueWait), Infinity);
  let timer = 0;
  const wait = () => {
    timer = setTimeout(() => (elapsed() >= due ? onLapse() : wait()), Math.max(shortestWait, Math.min(due - elapsed(), longestTick)));
  };
  if (!query.at && due < Infinity) wait();
  return () => clearTimeout(timer);
}
