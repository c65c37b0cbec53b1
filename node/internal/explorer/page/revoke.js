// Revoking a token with the browser's wallet. The node drafts the text, and decides who may sign it.

import * as api from './api.js';
import { make } from './dom.js';
import { connectWallet, findProvider } from './wallet.js';

/** @import { Place } from './model.js' */

/**
 * The button is folded away behind its warning, since a wallet shows only a CID.
 * @param {Place} place
 * @param {() => void} onRevoke
 */
export function revokeOffer({ link, problems, number }, onRevoke) {
  if (!link?.format || link.revokes || problems.some((problem) => problem.code === 'revoked')) return undefined;
  const button = make('button', 'danger invalid', `Revoke token ${number} with the wallet`);
  button.onclick = onRevoke;
  const warning = make('p', '', 'This ends the token and all that was delegated under it, and cannot be undone.',
    link.source === 'input' && ' What you gave is imported first.');
  return make('details', 'revoke', make('summary', '', 'Revoke this token…'),
    ...(findProvider() ? [warning, button] : [make('p', '', 'This browser has no wallet. Use ', make('code', '', `cacaonode revoke ${link.cid}`), ' instead.')]));
}

/**
 * @param {api.Link} link
 * @param {api.Input} input What it was found in.
 * @param {api.Query} authenticity
 */
export async function revokeWithWallet(link, input, authenticity) {
  const wallet = await connectWallet();
  // A draft names its target by CID, so the node must be able to find it.
  if (link.source === 'input') await api.importInput(input, authenticity);
  const [{ message }] = await api.draft({ issuer: wallet.did, revoke: link.cid, domain: location.host }, authenticity);
  const [result] = await api.revoke({ message, signature: await wallet.sign(message) }, authenticity);
  if (!result.stored || result.status !== 'valid') throw new Error(`not revoked: ${result.problems[0]?.message}`);
}
