// Buttons that copy a value whole, as it is and not as it is drawn.

import { make } from './dom.js';

/** @param {string} text */
async function writeClipboard(text) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // A node reached by plain HTTP on another machine has only the older way.
  addEventListener('copy', (event) => {
    event.clipboardData?.setData('text/plain', text);
    event.preventDefault();
  }, { once: true });
  if (!document.execCommand('copy')) throw new Error('the browser refused to copy');
}

/**
 * @param {string} name What is copied, for those who cannot see what the button is beside.
 * @param {string} text
 * @param {string} [label]
 */
export function copyButton(name, text, label = 'Copy') {
  const button = make('button', 'copy', label);
  button.type = 'button';
  button.ariaLabel = `Copy ${name}`;
  button.onclick = async () => {
    button.textContent = await writeClipboard(text).then(() => 'Copied', () => 'Not copied');
    setTimeout(() => (button.textContent = label), 1500);
  };
  return button;
}
