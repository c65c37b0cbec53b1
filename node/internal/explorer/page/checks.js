// What the form asks of a chain, as the API's parameters.

import { field, find } from './dom.js';

/** @param {string} id */
export const typed = (id) => field(id).value.trim();

/** @param {string} id A field that holds a list. Separators alone are sent as they are, for the node to refuse. */
const items = (id) => field(id).value.match(/[^\s,]+/g) ?? (typed(id) && ' ');

/** What decides whether a token's signature holds. */
export const authenticity = () => ({ lenient: find('lenient', HTMLSelectElement).value, 'did-key': items('did-keys') });

/** Everything but the time. */
export const checks = () => ({
  ...authenticity(), root: typed('owner'), domain: typed('domain'), nonce: typed('nonce'),
  'root-domain': items('root-domains'), 'max-age': typed('max-age'),
});

/** Empty for now. */
export const chosenTime = () => typed('at').replace(/^now$/i, '');
