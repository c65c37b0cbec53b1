// A repo, with its commands and its daemon. CACAONODE is the binary.

import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { until } from './http.js';
import { launch, newFolder } from './process.js';

const binary = process.env.CACAONODE ?? 'cacaonode';

export class Repo {
  folder = newFolder();

  /** @param {string[]} args */
  async run(...args) {
    return (await promisify(execFile)(binary, [...args, '--repo', this.folder])).stdout.trim();
  }

  /** @param {string} settings */
  configure(settings) {
    writeFileSync(join(this.folder, 'config.toml'), settings);
  }

  /** @param {string[]} flags */
  async startDaemon(...flags) {
    const daemon = launch(binary, ['daemon', '--json', '--repo', this.folder, '--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0', ...flags]);
    await until('the daemon', () => {
      daemon.assertRunning();
      return daemon.output.stdout.includes('\n');
    });
    /** @type {{api: string, guard: string, addresses: string[]}} */
    const ready = JSON.parse(daemon.output.stdout.split('\n')[0]);
    return { ...daemon, ...ready };
  }
}
