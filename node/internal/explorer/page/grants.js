// What a token grants, put for a person.

import { code, hint, make } from './dom.js';
import { policyLines } from './policy.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { brief, plural } from './words.js';

/** @import { Grant, Summary } from './api.js' */

/** @typedef {{resource: string, abilities: string[], condition: string}} Scope */

/**
 * Joins the abilities that differ in nothing else.
 * @param {Grant[]} grants
 */
export function scopes(grants) {
  /** @type {Map<string, Scope>} */
  const joined = new Map();
  for (const { resource, ability, caveats } of grants) {
    const alternatives = caveats.map((caveat) => JSON.stringify(caveat));
    const condition = alternatives.includes('{}') ? '' : alternatives.join(' or ') || 'never';
    const key = JSON.stringify([resource, condition]);
    const scope = joined.get(key) ?? { resource, abilities: [], condition };
    scope.abilities.push(ability);
    joined.set(key, scope);
  }
  return [...joined.values()];
}

/**
 * @param {Scope} scope
 * @param {Node} [resource] The resource, if it is marked up.
 */
export function grantLine(scope, resource = code(scope.resource)) {
  const condition = scope.condition === 'never' ? [', but never'] : [' when ', code(scope.condition)];
  return make('span', 'grant', code(scope.abilities.join(', ')), ' on ', resource, ...(scope.condition ? condition : []));
}

/**
 * @param {Summary} token
 * @param {number} most
 */
export function grantLines(token, most) {
  const { grants, grants_omitted: omitted } = token;
  if (isUcan1(token) && grants.length) return commandLines(token, most);
  const all = scopes(grants);
  const lines = all.slice(0, most).map((scope) => grantLine(scope));
  if (all.length !== lines.length) lines.push(make('span', 'grant hint', `and ${all.length - most} more`));
  if (omitted) lines.push(make('span', 'grant hint', `and ${omitted} grants that are too long to list`));
  return lines.length ? lines : [make('span', 'grant hint', 'no grants')];
}

/** @param {Summary} token A UCAN 1.0. */
export function commandLine(token) {
  const { command, subject } = commandOf(token);
  return make('span', 'grant', isInvocation(token) && 'runs ', code(command), command === '/' && ' (every command)', ' on ',
    ...(subject ? [brief(subject)] : ['any subject that its issuer may act for ', hint('(a powerline)')]));
}

/**
 * @param {Record<string, unknown>} args
 * @param {number} most
 */
function argumentLines(args, most) {
  const entries = Object.entries(args);
  const lines = entries.slice(0, most).map(([name, value]) => make('span', 'term', code(make('span', 'kept', `${name}: `), JSON.stringify(value))));
  if (entries.length > most) lines.push(make('span', 'term hint', `and ${plural(entries.length - most, 'more argument')}`));
  return lines;
}

/**
 * @param {Summary & {failed_statements?: number[]}} token A UCAN 1.0.
 * @param {number} most
 */
function commandLines(token, most) {
  const { policy, args } = commandOf(token);
  const terms = isInvocation(token) ? argumentLines(args, most) : policyLines(policy, token.failed_statements ?? [], most);
  const line = commandLine(token);
  if (terms.length) line.append(isInvocation(token) ? ', with' : ', if');
  return [line, ...terms];
}
