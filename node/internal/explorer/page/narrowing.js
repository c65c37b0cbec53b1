// Each token's grants beside its parents'. This compares text to guide the eye; the node decides what covers what.

import { badge, code, fill, hint, make, part } from './dom.js';
import { commandLine, grantLine, scopes } from './grants.js';
import { numbersOf, runs } from './model.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { plural } from './words.js';

/** @import { Link } from './api.js' */
/** @import { Place } from './model.js' */
/** @import { Scope } from './grants.js' */

const mostScopes = 12;

/** @param {Place} place */
const scopesOf = (place) => scopes(place.link?.grants ?? []);

/** @param {Place} place */
const repeatsParent = (place) =>
  place.parents.length === 1 && !isInvocation(place.link) && JSON.stringify(scopesOf(place)) === JSON.stringify(scopesOf(place.parents[0]));

/** @param {Place[]} places */
export function drawNarrowing(places) {
  const groups = runs(places.filter((place) => place.link?.format), (before, place) => repeatsParent(before) && repeatsParent(place));
  fill(part('narrowing'), ...groups.map((run) => make('li', '', badge(numbersOf(run)), make('div', '', ...describe(run[0])))));
}

/** @param {Place} place */
function describe(place) {
  const own = scopesOf(place);
  if (!own.length) return [hint('grants nothing of its own')];
  if (repeatsParent(place)) return [hint('passes on the same grants')];
  const held = place.parents.flatMap(scopesOf);
  const refused = place.problems.some((problem) => problem.code === 'escalation');
  const lines = place.link && isUcan1(place.link)
    ? compareCommand(place.link, held, refused)
    : own.slice(0, mostScopes).flatMap((scope) => compare(scope, own, held, refused));
  return [...lines, own.length > mostScopes && hint(`and ${own.length - mostScopes} more`),
    refused && make('span', 'reason invalid', make('b', '', '✕ escalation:'), ' this is more than its parents give')];
}

/**
 * @param {Scope} scope
 * @param {Scope[]} own All of the token's.
 * @param {Scope[]} held All of its parents'.
 * @param {boolean} refused The node found an escalation here, so a change may be no narrowing.
 */
function compare(scope, own, held, refused) {
  /** @type {(parent: Scope) => string} */
  const stem = (parent) => parent.resource.replace(/\/\*$/, '/');
  const [nearest] = held.filter((parent) => scope.resource.startsWith(stem(parent))).sort((a, b) => stem(b).length - stem(a).length);
  if (!nearest) return [grantLine(scope)];
  const added = scope.resource === nearest.resource ? '' : scope.resource.slice(stem(nearest).length);
  const kept = own.filter((sibling) => sibling.resource === scope.resource).flatMap((sibling) => sibling.abilities);
  const dropped = nearest.abilities.filter((ability) => !kept.includes(ability));
  const changes = [
    added && 'a narrower resource',
    dropped.length > 0 && `without ${dropped.join(', ')}`,
    scope.condition !== nearest.condition && (scope.condition ? 'other caveats' : 'no caveats'),
  ].filter(Boolean);
  const resource = code(make('span', 'kept', scope.resource.slice(0, scope.resource.length - added.length)), added && make('mark', '', added));
  return [grantLine(scope, resource), !refused && hint(changes.join(' · ') || 'as its parent has it')];
}

/**
 * Policies add up along a line, so a delegation without one drops nothing.
 * @param {Link} link A UCAN 1.0.
 * @param {Scope[]} held Its parent's.
 * @param {boolean} refused
 */
function compareCommand(link, held, refused) {
  const { command, policy } = commandOf(link);
  const changes = [
    held.some(({ abilities: [above] }) => command !== above && command.startsWith(above)) && 'a narrower command',
    policy.length > 0 && `adds ${plural(policy.length, 'statement')} to the policy`,
    isInvocation(link) && 'its arguments must meet every policy above',
  ].filter(Boolean);
  return [commandLine(link), !refused && hint(changes.join(' · ') || (held.length ? 'adds no limit' : ''))];
}
