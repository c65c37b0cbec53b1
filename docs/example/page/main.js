// Joins the page's buttons to the wallet, the key and the folder.

import { delegate, revoke } from './delegation.js';
import { send } from './send.js';
import { makeKey, signRequest } from './sign.js';
import { connectWallet, findProvider } from './wallet.js';

/** @import { Key } from './sign.js' */
/** @import { Wallet } from './wallet.js' */

/**
 * It is kept after it is revoked, so that the guard can be seen to refuse it.
 * @type {{wallet: Wallet, key: Key, cid: string, revoked: boolean} | undefined}
 */
let delegation;

/** @param {string} id */
const element = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/** @param {string} owner */
const folderOf = (owner) => `${location.origin}/users/${owner}/`;

/**
 * Makes a signed request in the folder that the form names.
 * @param {string} name
 * @param {RequestInit} [options]
 */
async function callFolder(name, options) {
  if (!delegation) throw new Error('Delegate first.');
  const request = new Request(folderOf(element('owner').value.trim()) + encodeURIComponent(name), options);
  return send(await signRequest(request, delegation.key, delegation.cid));
}

function fileName() {
  const name = element('name').value.trim();
  if (!name) throw new Error('Give the file a name.');
  return name;
}

/**
 * What each button does. It returns a sentence for the log.
 * @type {Record<string, () => Promise<string>>}
 */
const actions = {
  async delegate() {
    const wallet = await connectWallet();
    const key = await makeKey();
    delegation = { wallet, key, cid: await delegate(wallet, key.did, folderOf(wallet.did)), revoked: false };
    element('owner').value = wallet.did;
    return 'The key may read and write the wallet’s folder for an hour.';
  },
  async write() {
    const name = fileName();
    await callFolder(name, { method: 'PUT', body: element('content').value });
    return `Wrote ${name}.`;
  },
  async read() {
    const name = fileName();
    element('content').value = await (await callFolder(name)).text();
    return `Read ${name}.`;
  },
  async list() {
    const names = await (await callFolder('')).json();
    return names.length ? `The folder has ${names.join(', ')}.` : 'The folder is empty.';
  },
  async revoke() {
    if (!delegation) throw new Error('Delegate first.');
    await revoke(delegation.wallet, delegation.cid);
    delegation.revoked = true;
    return 'The delegation is revoked. Now try to read or write.';
  },
};

/**
 * @param {'done' | 'failed'} outcome
 * @param {string} action
 * @param {string} sentence
 */
function log(outcome, action, sentence) {
  const entry = Object.assign(document.createElement('li'), { className: outcome });
  const heading = Object.assign(document.createElement('b'), { textContent: outcome === 'done' ? action : `${action} failed` });
  entry.append(heading, ' ', sentence);
  element('log').prepend(entry);
}

/** @param {boolean} busy */
function show(busy) {
  const live = delegation && !delegation.revoked;
  document.body.ariaBusy = String(busy);
  element('no-wallet').hidden = Boolean(findProvider());
  element('delegate').disabled = busy || Boolean(live);
  element('folder').disabled = busy || !delegation;
  element('revoke').disabled = busy || !live;
  element('parties').hidden = !delegation;
  if (!delegation) return;
  element('wallet').textContent = delegation.wallet.did;
  element('key').textContent = delegation.key.did;
  element('cid').textContent = delegation.cid + (live ? '' : ' (revoked)');
}

for (const [id, action] of Object.entries(actions)) {
  const button = element(id);
  button.addEventListener('click', async () => {
    show(true);
    try {
      log('done', button.innerText, await action());
    } catch (error) {
      // A wallet may reject with a plain object, which also has a message.
      log('failed', button.innerText, /** @type {Error} */ (error).message);
    }
    show(false);
    button.focus();
  });
}
show(false);
