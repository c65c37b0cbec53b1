// A verdict's tokens, arranged for drawing. Nothing here judges them.

import { isUcan1, lineAbove } from './ucan1.js';

/** @import { Link, Problem, Verdict } from './api.js' */
/**
 * @typedef {object} Place
 * @property {string} cid
 * @property {number} number From 1, each after its parents.
 * @property {number} level How far above the tip it is drawn.
 * @property {Link | undefined} link Undefined for a token that was not found.
 * @property {Place[]} parents
 * @property {Problem[]} problems
 * @property {Problem[]} warnings
 */

/**
 * @param {Verdict} verdict
 * @returns {Place[]} From root to tip.
 */
export function arrange(verdict) {
  const links = new Map(verdict.tokens.map((link) => [link.cid, link]));
  /** @type {Map<string, Place>} */
  const places = new Map();
  /** @type {(link: Link) => Place[]} */
  const visitProofs = (link) => (isUcan1(link)
    ? lineAbove(link, verdict).reduce((above, cid) => [visit(cid, above)], /** @type {Place[]} */ ([]))
    : link.proofs.map((cid) => visit(cid)));
  /** @type {(cid: string, above?: Place[]) => Place} A UCAN 1.0 delegation names no parent, so it is given the one above it. */
  const visit = (cid, above = []) => {
    const known = places.get(cid);
    if (known) return known;
    const link = links.get(cid);
    const parents = [...above, ...(link?.proofs ? visitProofs(link) : []), ...(link?.revokes ?? []).map((target) => visit(target))];
    /** @type {(problem: Problem) => boolean} */
    const isOwn = (problem) => problem.cid === cid;
    const place = { cid, link, parents, number: places.size + 1, level: 0, problems: verdict.problems.filter(isOwn), warnings: verdict.warnings.filter(isOwn) };
    places.set(cid, place);
    return place;
  };
  visit(verdict.cid);
  const order = [...places.values()];
  for (const place of [...order].reverse()) {
    for (const parent of place.parents) parent.level = Math.max(parent.level, place.level + 1);
  }
  return order;
}

/**
 * Groups neighbours that are alike, so that a long chain takes few rows.
 * @template T
 * @param {T[]} items
 * @param {(before: T, item: T) => boolean} joins
 */
export function runs(items, joins) {
  /** @type {T[][]} */
  const groups = [];
  items.forEach((item, i) => (i > 0 && joins(items[i - 1], item) ? groups[groups.length - 1].push(item) : groups.push([item])));
  return groups;
}

/** @param {Place[]} run */
export const numbersOf = (run) => (run.length === 1 ? `${run[0].number}` : `${run[0].number}–${run[run.length - 1].number}`);
