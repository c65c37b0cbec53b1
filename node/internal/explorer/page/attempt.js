// Running what a control does, and showing how it failed.

import { Locked } from './api.js';
import { field, fill, part } from './dom.js';

let running = 0;

/** @param {() => Promise<unknown>} action Its failure is shown, not thrown. */
export async function attempt(action) {
  const notice = part('error');
  notice.hidden = true;
  document.body.ariaBusy = String(++running > 0);
  try {
    await action();
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    if (error instanceof Locked) {
      part('unlock').hidden = false;
      field('api-token').focus();
    }
    fill(notice, `✕ ${message.charAt(0).toUpperCase()}${message.slice(1)}`);
    notice.hidden = !message;
    notice.scrollIntoView({ block: 'nearest' });
  } finally {
    document.body.ariaBusy = String(--running > 0);
  }
}
