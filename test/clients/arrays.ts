import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { type Daemon, type DaemonOptions, startDaemon, waitFor } from '../support/daemon.js';
import { Ledger } from './ledger.js';

export const MIB = 2 ** 20;
export const THREADS = ['1', '4'];

/** A full array with some history: converted and replicated stripes, garbage and trimmed blocks. */
export async function usedArray(args: string[] = [], sizeBytes = 16 * MIB, options?: DaemonOptions) {
  const daemon = await startDaemon(['--size', String(sizeBytes), ...args], options);
  const ledger = new Ledger(sizeBytes);
  await ledger.fill(daemon.uri);
  await daemon.job('/v1/convert');
  await ledger.churnFor(daemon.uri, sizeBytes / 4);
  return { daemon, ledger };
}

/** Churns in the background. `ended` gives the error that stopped it, if any. */
export function startLoad(ledger: Ledger, uri: string) {
  let stopping = false;
  let failure: unknown;
  const ended = ledger
    .churn(uri, () => stopping)
    .catch((error) => {
      failure = error;
      return error;
    });
  const check = () => {
    if (failure) throw failure;
  };
  return {
    ended,
    async writeMore(bytes: number) {
      const end = ledger.writtenBytes + bytes;
      await waitFor('the load to advance', () => failure || ledger.writtenBytes >= end);
      check();
    },
    async stop() {
      stopping = true;
      await ended;
      check();
    },
  };
}

export async function rebuild(daemon: Daemon, id: number): Promise<void> {
  const { rebuiltBlocks, lostBlocks } = await daemon.job(`/v1/drives/${id}/replace`);
  expect(lostBlocks).toBe(0);
  expect(rebuiltBlocks).toBeGreaterThan(0);
}

export async function expectCleanOffline(daemon: Daemon): Promise<void> {
  await daemon.stop();
  const { code, stdout, stderr } = await daemon.cli('check', daemon.directory, '--json');
  expect(code, stdout + stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ clean: true, damagedBlocks: 0, lostBlocks: 0 });
}

export function digestOf(path: string): string {
  return createHash('sha1').update(readFileSync(path)).digest('hex');
}

export function digestsOf(directory: string): Record<string, string> {
  return Object.fromEntries(readdirSync(directory).map((name) => [name, digestOf(join(directory, name))]));
}
