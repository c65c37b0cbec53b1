// A UCAN 1.0 policy in words. The node has checked its form, and says which statements failed.

import { code, hint, make } from './dom.js';
import { plural } from './words.js';

/** @import { Child } from './dom.js' */
/**
 * @typedef {['==' | '!=' | '<' | '<=' | '>' | '>=' | 'like', string, unknown]} Comparison
 * @typedef {Comparison | ['not', Statement] | ['and' | 'or', Statement[]] | ['all' | 'any', string, Statement]} Statement
 */

const comparisons = {
  '==': 'is', '!=': 'is not', '<': 'is less than', '<=': 'is at most', '>': 'is more than', '>=': 'is at least', like: 'matches',
};

/**
 * @param {Statement} statement
 * @param {string} whole What the selector "." means here.
 * @returns {Child[]}
 */
function phrase(statement, whole) {
  /** @type {(selector: string) => Child} */
  const selected = (selector) => (selector === '.' ? whole : code(selector));
  /** @type {(inner: Statement, innerWhole: string) => Child[]} */
  const nested = (inner, innerWhole) => (inner[0] in comparisons ? phrase(inner, innerWhole) : ['(', ...phrase(inner, innerWhole), ')']);
  switch (statement[0]) {
    case 'not':
      return ['not (', ...phrase(statement[1], whole), ')'];
    case 'and':
    case 'or':
      return statement[1].length ? statement[1].flatMap((inner, i) => [i > 0 && ` ${statement[0]} `, ...nested(inner, whole)]) : ['always true'];
    case 'all':
    case 'any':
      return [statement[0] === 'all' ? 'for every item of ' : 'for some item of ', selected(statement[1]), ', ', ...nested(statement[2], 'it')];
    default:
      return [selected(statement[1]), ` ${comparisons[statement[0]]} `, code(JSON.stringify(statement[2]))];
  }
}

/**
 * Numbers the statements as the node's messages do. Failed ones are the last to be left out.
 * @param {Statement[]} policy
 * @param {number[]} failed Places in the policy, from zero.
 * @param {number} most
 */
export function policyLines(policy, failed, most) {
  const listed = [...new Set([...failed, ...policy.keys()])].slice(0, most).sort((a, b) => a - b);
  const lines = listed.map((i) => make('span', failed.includes(i) ? 'term failed invalid' : 'term',
    hint(`${i + 1}.`), make('span', '', ...phrase(policy[i], 'the arguments’ map'), failed.includes(i) && make('b', '', ' ✕\u00a0not\u00a0met'))));
  if (policy.length > most) lines.push(make('span', 'term hint', `and ${plural(policy.length - most, 'more statement')}`));
  return lines;
}
