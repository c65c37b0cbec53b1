// Reading a UCAN 1.0 token out of a verdict, which gives its command as a grant.

/** @import { Link, Summary, Verdict } from './api.js' */
/** @import { Statement } from './policy.js' */

/** @param {Summary | undefined} token */
export const isUcan1 = (token) => Boolean(token?.format.startsWith('ucan1-'));

/** @param {Summary | undefined} token */
export const isInvocation = (token) => token?.format === 'ucan1-invocation';

/**
 * A powerline has no subject: it passes on whatever its issuer holds.
 * @param {Summary} token
 */
export function commandOf({ grants: [grant] }) {
  /** @type {{policy?: Statement[], args?: Record<string, unknown>}} */
  const { policy = [], args = {} } = grant.caveats[0] ?? {};
  return { command: grant.ability, subject: grant.resource === 'ucan:*' ? undefined : grant.resource, policy, args };
}

/** @param {Link | undefined} link */
export const isIssuedBySubject = (link) => link !== undefined && link.issuer.split('#')[0] === link.grants[0]?.resource.split('#')[0];

/**
 * Returns the delegations above a token, root first. It lists them all itself, from either end.
 * @param {Link} link
 * @param {Verdict} verdict
 */
export function lineAbove(link, verdict) {
  const [tip, ...traced] = verdict.grants[0]?.path ?? [];
  if (tip === link.cid && link.proofs.every((cid) => traced.includes(cid))) return [...new Set(traced.reverse())];
  // A broken line has no path, so its direction is told as the node tells it.
  const roots = link.proofs.map((cid) => isIssuedBySubject(verdict.tokens.find((token) => token.cid === cid)));
  return roots.at(-1) && !roots[0] ? link.proofs.toReversed() : link.proofs;
}
