// Child processes and folders that do not outlive the tests.

import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const root = mkdtempSync(join(tmpdir(), 'clients-'));
/** @type {import('node:child_process').ChildProcess[]} */
const children = [];
process.on('exit', () => {
  for (const child of children) child.kill();
  rmSync(root, { recursive: true, force: true, maxRetries: 3 });
});

export const newFolder = () => mkdtempSync(join(root, 'run-'));

/**
 * @param {string} command
 * @param {string[]} args
 * @param {NodeJS.ProcessEnv} [env]
 */
export function launch(command, args, env) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  children.push(child);
  const output = { stdout: '', stderr: '' };
  let hasEnded = false;
  child.stdout.on('data', (chunk) => (output.stdout += chunk));
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  child.on('error', (error) => (output.stderr += error.message));
  const ended = new Promise((resolve) => child.on('close', () => resolve((hasEnded = true))));
  return {
    output,
    assertRunning() {
      if (hasEnded) throw new Error(`${command} ended: ${output.stderr}`);
    },
    /** @param {NodeJS.Signals} [signal] */
    async stop(signal) {
      child.kill(signal);
      await ended;
    },
  };
}
