// Browsing what the node has stored.

import * as api from './api.js';
import { field, fill, find, hint, make, part } from './dom.js';
import { grantLines } from './grants.js';
import { brief, during } from './words.js';

const pageSize = '20';
let next = '';

/** @param {string} cid */
const addressOf = (cid) => `#${new URLSearchParams({ cid })}`;

/** @param {string} cid Empty for a chain that the node does not hold, and so has no address. */
export function showAddress(cid) {
  const link = find('permalink', HTMLAnchorElement);
  link.hidden = !cid;
  link.href = addressOf(cid);
  if (cid ? location.hash !== link.hash : location.hash) history.pushState(null, '', cid ? link.hash : location.pathname);
}

/** @param {boolean} [goOn] Add the next page, instead of starting over. */
export async function browse(goOn = false) {
  const filters = { issuer: field('by-issuer').value.trim(), audience: field('by-audience').value.trim() };
  const [page] = await api.list({ ...filters, limit: pageSize, cursor: goOn ? next : '' });
  const list = part('stored');
  fill(list, ...(goOn ? list.children : []), ...page.tokens.map(row));
  next = page.next ?? '';
  const isFiltered = Boolean(filters.issuer || filters.audience);
  const hasNone = !list.children.length && !next;
  part('more').hidden = !next;
  part('no-match').hidden = !hasNone || !isFiltered;
  part('empty').hidden = !hasNone || isFiltered;
  part('browse').hidden = hasNone && !isFiltered;
}

/** @param {api.Summary} token */
function row(token) {
  const link = make('a', '', brief(token.cid), make('span', '', brief(token.issuer), ' → ', brief(token.audience)),
    make('span', '', ...grantLines(token, 1)), hint(during(token)));
  link.href = addressOf(token.cid);
  return make('li', '', link);
}
