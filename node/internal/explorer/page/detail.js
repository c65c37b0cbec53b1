// The selected token in full.

import { copyButton } from './copy.js';
import { badge, code, fill, hint, make, part } from './dom.js';
import { grantLines } from './grants.js';
import { decodedParts } from './payload.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { during, moment, reason } from './words.js';

/** @import { Detail } from './api.js' */
/** @import { Child } from './dom.js' */
/** @import { Place } from './model.js' */

/** @type {Record<string, string>} */
const sources = { input: 'what you gave', store: 'this node’s store', network: 'a peer' };

/**
 * @param {string} title
 * @param {string} name
 * @param {string} text
 */
function excerpt(title, name, text) {
  const block = make('pre', '', text);
  block.tabIndex = 0; // it scrolls
  return make('div', 'excerpt', make('div', 'copyable', make('h3', '', title), copyButton(name, text)), block);
}

/** @param {Detail} detail */
function excerpts(detail) {
  const signed = detail.signed_text ?? detail.signed_hex;
  return [
    ...decodedParts(detail).map(({ name, text }) => excerpt(`The ${name}, decoded`, name, text)),
    signed && excerpt(detail.signed_hex ? 'The bytes that were signed' : 'The exact text that was signed', 'what was signed', signed),
  ];
}

/**
 * @param {Place} place
 * @param {Detail | undefined} detail
 * @param {Child} action What can be done to the token.
 */
export function drawDetail(place, detail, action) {
  const { link } = place;
  /** @type {(label: string, ...value: Child[]) => Child[]} */
  const entry = (label, ...value) => (value[0] ? [make('dt', '', label), make('dd', '', ...value)] : []);
  const format = [link?.format, detail?.signature_type].filter(Boolean).join(', ');
  /** @type {(label: string, text: string | undefined) => Child[]} */
  const copyable = (label, text) => entry(label, text && make('div', 'copyable', code(text), copyButton(label, text)));
  fill(part('detail'),
    make('h2', '', badge(place.number), link ? ' The selected token' : ' A token that was not found'),
    ...place.problems.map((problem) => reason(problem, false)),
    ...place.warnings.map((warning) => reason(warning, true)),
    make('dl', '',
      ...copyable('Issuer', link?.issuer),
      ...copyable('Audience', link?.audience),
      ...copyable('Subject', link?.grants[0] && isUcan1(link) ? commandOf(link).subject : undefined),
      ...(link?.format ? [...entry(isInvocation(link) ? 'Invocation' : 'Grants', ...grantLines(link, 200)), ...entry('Window', during(link))] : []),
      ...entry('Issued', detail?.issued_at && moment(detail.issued_at)),
      ...copyable('Domain', detail?.domain),
      ...copyable('Nonce', detail?.nonce),
      ...entry('Format', format && code(format)),
      ...entry('Came from', link && sources[link.source]),
      ...copyable('CID', place.cid)),
    !link && hint('Neither the input, the store nor any peer has it. Import it, then verify again.'),
    action,
    ...(detail ? excerpts(detail) : []));
}
