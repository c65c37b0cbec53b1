// HTTP on loopback, with nothing tidied on the way.

import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { host } from './clients.js';

/** @import { IncomingHttpHeaders, IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http' */
/** @typedef {{target: string, method?: string, headers?: OutgoingHttpHeaders, body?: string}} Message */
/** @typedef {{status?: number, headers: IncomingHttpHeaders, body: string}} Answer */

/** @type {(address: string, message: Message) => Promise<Answer>} */
export function send(address, { target, method, headers, body }) {
  return new Promise((resolve, reject) => {
    const length = body && !headers?.['transfer-encoding'] ? { 'content-length': Buffer.byteLength(body) } : {};
    request(`http://${address}`, { path: target, method, headers: { host, ...length, ...headers }, agent: false }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, headers: response.headers, body }), reject);
    }).on('error', reject).end(body);
  });
}

/** @param {(request: IncomingMessage, response: ServerResponse) => unknown} [handler] */
export async function serve(handler) {
  const server = createServer({ maxHeaderSize: 1 << 16 }, handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  return {
    address: `127.0.0.1:${port}`,
    async stop() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}

/**
 * Polls until the condition holds.
 * @type {(what: string, condition: () => unknown, milliseconds?: number) => Promise<void>}
 */
export async function until(what, condition, milliseconds = 15_000) {
  const deadline = Date.now() + milliseconds;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`waited ${milliseconds} ms for ${what}`);
    await sleep(25);
  }
}
