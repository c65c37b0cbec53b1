// The selected token in full.

import { badge, code, fill, hint, make, part } from './dom.js';
import { grantLines } from './grants.js';
import { commandOf, isInvocation, isUcan1 } from './ucan1.js';
import { during, moment, reason } from './words.js';

/** @import { Detail } from './api.js' */
/** @import { Child } from './dom.js' */
/** @import { Place } from './model.js' */

/** @type {Record<string, string>} */
const sources = { input: 'what you gave', store: 'this node’s store', network: 'a peer' };

/**
 * @param {Place} place
 * @param {Detail | undefined} detail
 */
export function drawDetail(place, detail) {
  const { link } = place;
  /** @type {(label: string, ...value: Child[]) => Child[]} */
  const entry = (label, ...value) => (value[0] ? [make('dt', '', label), make('dd', '', ...value)] : []);
  /** @type {(text: string | undefined) => Child} */
  const literal = (text) => text && code(text);
  const signed = detail?.signed_text ?? detail?.signed_hex;
  const text = make('pre', '', signed);
  text.tabIndex = 0; // it scrolls
  fill(part('detail'),
    make('h2', '', badge(place.number), link ? ' The selected token' : ' A token that was not found'),
    ...place.problems.map((problem) => reason(problem, false)),
    ...place.warnings.map((warning) => reason(warning, true)),
    make('dl', '',
      ...entry('Issuer', literal(link?.issuer)),
      ...entry('Audience', literal(link?.audience)),
      ...entry('Subject', link?.grants[0] && isUcan1(link) && literal(commandOf(link).subject)),
      ...(link?.format ? [...entry(isInvocation(link) ? 'Invocation' : 'Grants', ...grantLines(link, 200)), ...entry('Window', during(link))] : []),
      ...entry('Issued', detail?.issued_at && moment(detail.issued_at)),
      ...entry('Domain', literal(detail?.domain)),
      ...entry('Nonce', literal(detail?.nonce)),
      ...entry('Format', literal([link?.format, detail?.signature_type].filter(Boolean).join(', '))),
      ...entry('Came from', link && sources[link.source]),
      ...entry('CID', literal(place.cid))),
    !link && hint('Neither the input, the store nor any peer has it. Import it, then verify again.'),
    ...(signed ? [make('h3', '', detail?.signed_hex ? 'The bytes that were signed' : 'The exact text that was signed'), text] : []));
}
