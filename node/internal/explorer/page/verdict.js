// A verdict in a sentence.

import { code, fill, make, part } from './dom.js';
import { isOverdue } from './expiry.js';
import { grantLines } from './grants.js';
import { brief, moment, plural, reason, statement } from './words.js';

/** @import { Verdict } from './api.js' */
/** @import { Place } from './model.js' */

/**
 * What each code says of a token.
 * @type {Record<string, string>}
 */
const faults = {
  malformed: 'is malformed',
  unsupported: 'is in a form that is not supported',
  too_large: 'is past a limit',
  bad_signature: 'was not signed by its issuer',
  recap_mismatch: 'grants something other than what its signer was shown',
  expired: 'has expired',
  not_yet_valid: 'is not valid yet',
  principal_mismatch: 'involves someone that it should not',
  escalation: 'grants more than its parents do',
  outlives_parent: 'lasts longer than its parent',
  untrusted_root: 'is not from a known owner of the resource',
  revoked: 'has been revoked',
  not_granted: 'does not grant this',
  policy_failed: 'has a policy that the arguments do not meet',
  missing_proof: 'was not found',
  needs_rpc: 'is from a contract wallet, which the node could not ask',
  revocations_unknown: 'may have been revoked, which the node cannot tell now',
};

/**
 * @param {Verdict} verdict
 * @param {Place[]} places
 */
function cause(verdict, places) {
  const [first, ...others] = verdict.problems;
  const place = places.find(({ cid }) => cid === first.cid);
  const subject = places.length > 1 ? `token ${place?.number} of ${places.length}` : 'the token';
  // A UCAN 1.0 delegation names no parent, so it is the one blamed when none is found.
  const fault = first.code === 'missing_proof' && place?.link ? 'has no known line of delegations from its subject' : faults[first.code];
  const claim = fault ? `${subject} ${fault}` : `${subject} fails a check (${first.message})`;
  return `${claim}${others.length ? `, with ${plural(others.length, 'more problem')}` : ''}.`;
}

/** @type {(word: string, isNow: boolean) => string} Only for a yes: "invalid at another time" would suggest valid now. */
const timed = (word, isNow) => (isNow ? word : `${word} at another time`);

/** @param {Verdict} verdict */
const overdueNote = (verdict) => isOverdue(verdict) && make('p', '', 'It has expired, and passes only within the node’s allowance for clocks that differ.');

/** @param {Verdict} verdict */
function origins(verdict) {
  const roots = [...new Set(verdict.grants.map((grant) => grant.root))];
  return roots.slice(0, 3).flatMap((root, i) => [i ? ' and ' : ' Its grants come from ', brief(root)]).concat(roots.length > 3 ? ' and others.' : roots.length ? '.' : '');
}

/**
 * @param {Verdict} verdict
 * @param {Place[]} places
 * @param {boolean} hasOwner Whether the user named the owner.
 * @param {boolean} isNow Whether it was judged as of now.
 */
export function chainSentence(verdict, places, hasOwner, isNow) {
  const at = moment(verdict.at);
  if (verdict.status === 'incomplete') return statement('incomplete', 'Incomplete', make('p', '', `This allows nothing yet: ${cause(verdict, places)}`));
  if (verdict.status !== 'valid') return statement('invalid', 'Invalid', make('p', '', `The chain does not hold at ${at}: ${cause(verdict, places)}`));
  const end = verdict.expires ? `until ${moment(verdict.expires)}` : 'and does not expire';
  return statement('valid', timed('Valid', isNow),
    make('p', '', `The chain holds at ${at}, ${end}.`, ...origins(verdict)),
    overdueNote(verdict),
    !!verdict.principal && make('p', 'hint', 'The tip was signed by ', brief(verdict.principal), '.'),
    !hasOwner && verdict.grants.length > 0 && make('p', 'hint', 'Anyone can sign a root. Check that its issuer owns the resource, or name the owner above.'));
}

/**
 * @param {Verdict} verdict The answer to a request.
 * @param {Place[]} places
 * @param {{audience: string, ability: string, resource: string}} request As it was sent.
 * @param {boolean} isNow
 */
export function requestSentence(verdict, places, { audience, ability, resource }, isNow) {
  const asked = make('p', '', code(ability), ' on ', code(resource), ' for ', brief(audience), '.');
  if (verdict.status !== 'valid') {
    return statement(verdict.status, verdict.status === 'invalid' ? 'Refused' : 'Not decided', asked,
      make('p', '', `Not allowed: ${cause(verdict, places)}`), ...verdict.problems.slice(0, 5).map((problem) => reason(problem, false)),
      ...verdict.tokens.filter((link) => link.failed_statements).slice(0, 5).flatMap((link) => grantLines(link, 5)));
  }
  const [{ root, path }] = verdict.grants;
  const numbers = path.map((cid) => places.find((place) => place.cid === cid)?.number).reverse();
  return statement('valid', timed('Allowed', isNow), asked,
    make('p', '', 'Granted by ', brief(root), ` through ${numbers.length > 1 ? 'tokens' : 'token'} ${numbers.join(' → ')}.`),
    overdueNote(verdict),
    make('p', 'hint', 'A chain is no secret: authenticate the audience before you act on this.'));
}

/**
 * Lists an input's verdicts if it has several, so that a good first one cannot pass for all.
 * @param {Verdict[]} verdicts
 * @param {number} current
 * @param {(index: number) => void} choose
 */
export function drawVerdicts(verdicts, current, choose) {
  const most = 200;
  const valid = verdicts.filter((verdict) => verdict.status === 'valid').length;
  part('all').hidden = verdicts.length < 2;
  fill(part('all-title'), `${plural(verdicts.length, 'verdict')}: ${valid} valid, ${verdicts.length - valid} not`);
  fill(part('verdicts'), ...verdicts.slice(0, most).map((verdict, index) => {
    const codes = [...new Set(verdict.problems.map((problem) => problem.code))].join(', ');
    const button = make('button', verdict.status, make('strong', '', `${index + 1}. ${verdict.status}`), verdict.issuer && brief(verdict.issuer), make('span', 'hint', codes));
    button.classList.toggle('overdue', isOverdue(verdict));
    button.ariaCurrent = String(index === current);
    button.addEventListener('click', () => choose(index));
    return make('li', '', button);
  }), verdicts.length > most && make('li', 'hint', 'The rest are in the menu below.'));
}
