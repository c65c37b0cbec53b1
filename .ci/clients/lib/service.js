// The guarded service, which records all that reaches it.

import { serve } from './http.js';

/** @typedef {{method?: string, target?: string, headers: NodeJS.Dict<string[]>, body: string}} Arrival */

export async function startService() {
  /** @type {Arrival[]} */
  const arrivals = [];
  const server = await serve((request, response) => {
    // Recorded before the body, so that a request that breaks off counts too.
    const arrival = { method: request.method, target: request.url, headers: request.headersDistinct, body: '' };
    arrivals.push(arrival);
    request.setEncoding('utf8').on('data', (chunk) => (arrival.body += chunk));
    // The caller says how to answer.
    const status = Number(request.headers['x-status'] ?? 200);
    const headers = JSON.parse(request.headersDistinct['x-answer-headers']?.[0] ?? '{}');
    request.on('end', () => response.writeHead(status, headers).end('the secret'));
  });
  return { ...server, arrivals };
}
