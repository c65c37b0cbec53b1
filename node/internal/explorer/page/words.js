// How principals, times and problems are put for a person.

import { make } from './dom.js';

/** @import { Lifetime, Problem, Status } from './api.js' */

/** @param {string} id A DID, a CID or a URL. It is whole in the tooltip and in the token's details. */
export function brief(id) {
  const name = id.startsWith('did:') ? id.replace(/#.*/, '').split(':').pop() ?? id : id;
  const isLong = name.length > (/^(did:|ba)/.test(id) ? 16 : 32);
  const element = make('code', 'brief', isLong ? `${name.slice(0, 8)}…${name.slice(-6)}` : name || 'nobody');
  element.title = id;
  return element;
}

/** @param {string | number} time */
export const moment = (time) => `${new Date(time).toISOString().slice(0, -5).replace('T', ' ').replace(/:00$/, '')} UTC`;

/** @param {Lifetime} lifetime */
export function during({ not_before: start, expires }) {
  if (!start) return expires ? `until ${moment(expires)}` : 'no expiry';
  return `from ${moment(start)}${expires ? ` until ${moment(expires)}` : ', no expiry'}`;
}

/** @type {(count: number, noun: string) => string} */
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** @type {Record<Status, string>} */
export const signs = { valid: '✓', invalid: '✕', incomplete: '?' };

/** @type {(problem: Problem) => Status} */
export const toneOf = (problem) => (['missing_proof', 'needs_rpc', 'revocations_unknown'].includes(problem.code) ? 'incomplete' : 'invalid');

/**
 * @param {Problem} problem
 * @param {boolean} isWarning
 */
export function reason(problem, isWarning) {
  const tone = isWarning ? 'incomplete' : toneOf(problem);
  return make('span', `reason ${tone}`, make('b', '', `${isWarning ? '!' : signs[tone]} ${problem.code}:`), ` ${problem.message}`);
}

/**
 * A status in a sign, a word and a sentence, so that colour is never the only signal.
 * @param {Status} status
 * @param {string} word
 * @param {...(Node | false)} lines
 */
export function statement(status, word, ...lines) {
  const sign = make('span', 'sign', signs[status]);
  sign.ariaHidden = 'true';
  return make('div', `statement ${status}`, sign, make('strong', '', word), make('div', '', ...lines));
}
