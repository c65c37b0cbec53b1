// Makes and ends delegations. The node drafts the text, the wallet signs it, and the node stores it.

import { send } from './send.js';

/** @import { Wallet } from './wallet.js' */

const lifetimeMilliseconds = 60 * 60 * 1000;

/**
 * Lets the audience read and write below a URL for an hour, and returns the delegation's CID.
 * @param {Wallet} wallet
 * @param {string} audience
 * @param {string} resource
 */
export const delegate = (wallet, audience, resource) => issue(wallet, 'delegate', {
  audience,
  grants: [{ resource, ability: 'crud/read' }, { resource, ability: 'crud/update' }],
  expires: new Date(Date.now() + lifetimeMilliseconds),
});

/**
 * @param {Wallet} wallet
 * @param {string} cid
 */
export const revoke = (wallet, cid) => issue(wallet, 'revoke', { revoke: cid });

/**
 * @param {Wallet} wallet
 * @param {'delegate' | 'revoke'} call
 * @param {object} draft
 * @returns {Promise<string>}
 */
async function issue(wallet, call, draft) {
  const { message } = await askNode('drafts', { ...draft, issuer: wallet.did, domain: location.host });
  const verdict = await askNode(call, { message, signature: await wallet.sign(message) });
  // A verdict comes with status 200 even when it is invalid.
  if (verdict.status !== 'valid') throw new Error(`${verdict.problems[0].code}: ${verdict.problems[0].message}`);
  return verdict.cid;
}

/**
 * @param {string} call
 * @param {object} body
 */
async function askNode(call, body) {
  const response = await send(new Request(`/node/${call}`, { method: 'POST', body: JSON.stringify(body) }));
  return response.json();
}
