// What the user gave: text, or a file that stands in for the text until that is edited.

import { field, find } from './dom.js';

const text = find('input', HTMLTextAreaElement);

/** @type {Blob | undefined} */
let file;
/** Whether the page, not the user, filled in the owner. */
let isOwnerSuggested = false;

export const presented = () => file ?? text.value;

/**
 * @param {string} label The text, or what to call the file.
 * @param {Blob} [blob]
 */
export function present(label, blob) {
  if (text.value !== label) text.value = label;
  file = blob;
  if (isOwnerSuggested) field('owner').value = '';
  isOwnerSuggested = false;
}

/** @param {string} owner It goes with this input, unless the user edits it. */
export function suggestOwner(owner) {
  if (field('owner').value) return;
  field('owner').value = owner;
  isOwnerSuggested = true;
}

field('owner').addEventListener('input', () => (isOwnerSuggested = false));
