// A service behind the guard, and the two things that tests say of a request to it.

import assert from 'node:assert/strict';
import { after, before, describe } from 'node:test';
import { origin } from './clients.js';
import { send } from './http.js';
import { startProxy } from './proxies.js';
import { Repo } from './repo.js';
import { startService } from './service.js';

/** @import { Answer, Message } from './http.js' */
/** @import { Key } from './keys.js' */
/** @typedef {'proxy' | 'nginx' | 'caddy'} Way */

// WAYS picks some, with commas between them.
const ways = /** @type {Way[]} */ (process.env.WAYS?.split(',') ?? ['proxy', 'nginx', 'caddy']);

/** The repo's key "owner" owns /docs/, and each DID owns /users/DID/. */
export class Site {
  repo = new Repo();
  owner = '';
  guard = '127.0.0.1:0';
  /** @type {Awaited<ReturnType<Repo['startDaemon']>> | undefined} */
  daemon;
  /** @type {Awaited<ReturnType<typeof startService>> | undefined} */
  service;
  /** @type {Awaited<ReturnType<typeof startProxy>> | undefined} */
  proxy;
  /** @type {string[]} */
  #flags = [];

  /** @param {Way} way */
  constructor(way) {
    this.way = way;
  }

  get arrivals() {
    return this.service?.arrivals ?? [];
  }

  /** @param {{settings?: string, flags?: string[]}} options */
  async start({ settings = '', flags = [] } = {}) {
    const service = (this.service = await startService());
    this.owner = await this.repo.run('key', 'new', 'owner');
    this.repo.configure(`${settings}\n[owners]\n"${origin}/docs/" = ["${this.owner}"]\n"${origin}/users/{owner}/" = ["{owner}"]\n`);
    this.#flags = ['--origin', origin, ...(this.way === 'proxy' ? ['--upstream', `http://${service.address}`] : []), ...flags];
    await this.startDaemon();
    if (this.way !== 'proxy') this.proxy = await startProxy(this.way, this.guard, service.address);
  }

  /** A later start keeps the guard's port. */
  async startDaemon() {
    this.daemon = await this.repo.startDaemon('--guard', this.guard, ...this.#flags);
    this.guard = new URL(this.daemon.guard).host;
  }

  async stop() {
    await Promise.all([this.proxy, this.daemon, this.service].map((server) => server?.stop()));
  }

  /**
   * Has the owner delegate, and gives the CID.
   * @param {Key} key
   * @param {{path?: string, ability?: string, flags?: string[]}} grant
   */
  grant(key, { path = '/docs/', ability = 'crud/*', flags = [] } = {}) {
    return this.repo.run('delegate', '--key', 'owner', '--audience', key.did, '--resource', origin + path, '--ability', ability, ...flags);
  }

  /** @param {Message} message */
  send(message) {
    return send(this.proxy?.address ?? this.guard, message);
  }

  /**
   * Asserts that the request reaches the service once and unchanged, and gives what arrived.
   * @param {Message} message
   */
  async allows(message) {
    const count = this.arrivals.length;
    const answer = await this.send(message);
    assert.equal(answer.status, 200, `${message.target}: ${answer.body}`);
    assert.equal(this.arrivals.length, count + 1);
    const { method, target, body, headers } = this.arrivals[count];
    assert.deepEqual([method, target], [message.method ?? 'GET', message.target]);
    assert.ok(body === (message.body ?? ''), 'the body changed');
    // nginx leaves out an empty header.
    const [caller, owner, chain] = ['caller', 'owner', 'chain'].map((name) => headers[`cacao-${name}`]?.join() ?? (this.way === 'nginx' ? '' : undefined));
    return { headers, identity: { caller, owner, chain } };
  }

  /**
   * Asserts that the request is refused so and does not reach the service, and gives the problem document.
   * @param {Message} message
   * @param {number} status
   * @param {string} code
   */
  async refuses(message, status, code) {
    const count = this.arrivals.length;
    const answer = await this.send(message);
    assert.deepEqual(this.arrivals.slice(count), [], `${message.target} reached the service`);
    return assertRefusal(answer, status, code);
  }
}

/** @type {(answer: Answer, status: number, code: string) => {code: string, detail?: string}} */
export function assertRefusal({ headers, body, ...answer }, status, code) {
  assert.equal(`${answer.status} ${headers['cacao-refusal']}`, `${status} ${code}`, `wanted ${status} ${code}, got ${answer.status} ${body}`);
  assert.match(headers['content-type'] ?? '', /^application\/problem\+json/);
  if (status === 401) assert.ok(headers['www-authenticate'] && headers['accept-signature'], 'a 401 must say how to sign');
  if (status === 503) assert.match(headers['retry-after'] ?? '', /^\d+$/);
  const problem = JSON.parse(body);
  assert.equal(problem.code, code);
  return problem;
}

/**
 * Declares the same tests for each way in. Each way has a site of its own, which `start` must start.
 * @param {(site: Site) => void} declare
 * @param {(site: Site) => Promise<void>} start
 */
export function eachWay(declare, start = (site) => site.start()) {
  for (const way of ways) {
    describe(way === 'proxy' ? 'as the proxy' : `behind ${way}`, () => {
      const site = new Site(way);
      before(() => start(site));
      after(() => site.stop());
      declare(site);
    });
  }
}

/** @type {(key: Key, rest?: string) => string} */
export const home = (key, rest = 'a.txt') => `/users/${key.did}/${rest}`;
