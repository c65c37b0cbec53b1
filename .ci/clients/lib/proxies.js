// Runs nginx and Caddy on the manual's own files, moved to loopback and so without TLS.

import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { serve, until } from './http.js';
import { launch, newFolder } from './process.js';

/** @typedef {{folder: string, address: string, guard: string, service: string}} Places */

/** @type {(name: string, listen: [string, string], places: Places) => string} */
function readMoved(name, listen, { guard, service }) {
  let text = readFileSync(new URL(`../../../docs/proxies/${name}`, import.meta.url), 'utf8');
  for (const [from, to] of [listen, ['127.0.0.1:7197', guard], ['127.0.0.1:8080', service]]) {
    assert.ok(text.includes(from), `${name} no longer has ${from}`);
    text = text.replaceAll(from, to);
  }
  return text;
}

/** @param {Places} places */
function nginx(places) {
  const { folder, address } = places;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`).join(' ');
  writeFileSync(join(folder, 'site.conf'), readMoved('nginx.conf', ['listen 443 ssl;', `listen ${address};`], places));
  writeFileSync(join(folder, 'files.example.com.tls'), '');
  writeFileSync(join(folder, 'nginx.conf'), `
    daemon off; master_process off; pid nginx.pid; error_log stderr;
    events { worker_connections 4096; }
    http { access_log off; ${temporary} types { text/html html; } include site.conf; }`);
  return launch('nginx', ['-p', folder, '-c', join(folder, 'nginx.conf')], { PATH: `${process.env.PATH}:/usr/sbin` });
}

/** @param {Places} places */
function caddy(places) {
  const { folder, address } = places;
  const site = readMoved('Caddyfile', ['https://files.example.com {', `http://:${address.split(':')[1]} {\nbind 127.0.0.1`], places);
  writeFileSync(join(folder, 'Caddyfile'), `{\nadmin off\nauto_https off\n}\n${site}`);
  return launch('caddy', ['run', '--config', join(folder, 'Caddyfile')], { XDG_CONFIG_HOME: folder, XDG_DATA_HOME: folder });
}

/** @type {(address: string) => Promise<boolean>} */
const isListening = (address) => new Promise((resolve) => {
  const socket = connect(Number(address.split(':')[1]), '127.0.0.1', () => resolve(Boolean(socket.destroy()))).on('error', () => resolve(false));
});

/**
 * @param {'nginx' | 'caddy'} name
 * @param {string} guard
 * @param {string} service
 */
export async function startProxy(name, guard, service) {
  // Neither can pick a port and say which.
  const { address, stop } = await serve();
  await stop();
  const proxy = { nginx, caddy }[name]({ folder: newFolder(), address, guard, service });
  await until(name, () => {
    proxy.assertRunning();
    return isListening(address);
  });
  return { address, stop: () => proxy.stop() };
}
