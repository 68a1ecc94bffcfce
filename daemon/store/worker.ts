/** The thread that owns the database, so that its writes and syncs never stall the data path. */
import { renameSync, rmSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../errors.js';
import { Database, isDamage } from './database.js';

export type Method = keyof Database;

export interface Call {
  method: Method;
  parameters: unknown[];
}

/** One for each call, in order. */
export interface Reply {
  result?: unknown;
  error?: string;
  /** The file was damaged and is now at this path; the next call begins an empty one. */
  setAsideAs?: string;
}

const path = workerData as string;
let database: Database | undefined;

function closeQuietly(): void {
  try {
    database?.close();
  } catch {
    // The failure that led here is the one worth reporting.
  }
  database = undefined;
}

function setAside(): string | undefined {
  const aside = `${path}.damaged`;
  try {
    renameSync(path, aside);
    for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
    return aside;
  } catch {
    return undefined;
  }
}

function answer({ method, parameters }: Call): Reply {
  if (method === 'close') {
    closeQuietly();
    return {};
  }
  try {
    database ??= new Database(path);
    return { result: Reflect.apply(database[method], database, parameters) };
  } catch (error) {
    if (!isDamage(error)) return { error: messageOf(error) };
    closeQuietly();
    return { error: messageOf(error), setAsideAs: setAside() };
  }
}

parentPort?.on('message', (call: Call) => parentPort?.postMessage(answer(call)));
