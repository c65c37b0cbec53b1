// What a token's signed bytes say, for the formats that sign something a person cannot read.

import { parseExactly } from './api.js';

/** @import { Detail } from './api.js' */

/**
 * @param {string} part A JWT's, in base64url.
 * @returns {unknown} Undefined if it is not JSON, as a DagJWS's payload is not.
 */
function decodePart(part) {
  try {
    const bytes = Uint8Array.from(atob(part.replaceAll('-', '+').replaceAll('_', '/')), (character) => character.charCodeAt(0));
    return parseExactly(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch {
    return undefined;
  }
}

/**
 * @param {Detail} detail
 * @returns {{name: string, text: string}[]}
 */
export function decodedParts(detail) {
  const [, header = '', payload = ''] = detail.signed_text?.match(/^([\w-]+)\.([\w-]+)$/) ?? [];
  return Object.entries({ payload: detail.signed_json ?? decodePart(payload), header: decodePart(header) })
    .flatMap(([name, value]) => (value ? [{ name, text: JSON.stringify(value, null, 2) }] : []));
}
