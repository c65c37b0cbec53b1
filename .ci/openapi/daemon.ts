// A daemon on a new repo. CACAONODE is the binary.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

export async function startDaemon(settings: string) {
  const repo = mkdtempSync(join(tmpdir(), 'openapi-'));
  writeFileSync(join(repo, 'config.toml'), settings, { mode: 0o600 });
  const flags = ['--json', '--repo', repo, '--api', '127.0.0.1:0', '--listen', '/ip4/127.0.0.1/tcp/0'];
  const child = spawn(process.env.CACAONODE ?? 'cacaonode', ['daemon', ...flags], { stdio: ['ignore', 'pipe', 'pipe'] });
  process.on('exit', () => child.kill());
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  const ended = once(child, 'close').finally(() => rmSync(repo, { recursive: true, force: true }));
  const [line] = await Promise.race([
    once(createInterface(child.stdout), 'line'),
    ended.then(() => Promise.reject(new Error(`the daemon ended: ${log}`))),
  ]);
  return {
    url: JSON.parse(line).api as string,
    async stop() {
      child.kill();
      await ended;
    },
  };
}
