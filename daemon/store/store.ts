import type { Worker } from 'node:worker_threads';
import { type CheckpointPage, type CheckpointStore, spawnThread } from '../../src/index.js';
import { Failure, messageOf } from '../errors.js';
import type { Logger } from '../log.js';
import type { Database, JournalEntry, JournalName } from './database.js';
import type { Call, Method, Reply } from './worker.js';

const TRAY_BYTES = 2 * 2 ** 20;

/**
 * The SQLite file, seen from the main thread. Nothing in it is needed: a load that fails brings
 * nothing, a save that fails rejects with a `Failure`, and the next call tries again.
 */
export class Store implements CheckpointStore {
  /** Rises when a damaged file is set aside, and with it everything saved before. */
  generation = 0;

  readonly #path: string;
  readonly #log: Logger;
  readonly #worker: Worker;
  readonly #waiting: ((reply: Reply) => void)[] = [];
  #ended: string | undefined;
  #failing = false;
  /** The pages that a save without `reset` would add to are gone. */
  #pagesLost = false;
  /** Shared memory that carries pages to the worker, which seldom collects its garbage. Absent while in use. */
  #tray: Uint8Array | undefined;

  constructor(path: string, log: Logger) {
    this.#path = path;
    this.#log = log;
    this.#worker = spawnThread(import.meta.url, 'worker', path);
    this.#worker.on('message', (reply: Reply) => this.#waiting.shift()?.(reply));
    this.#worker.on('error', (error) => this.#end(`its thread failed: ${messageOf(error)}`));
    this.#worker.on('exit', () => this.#end('it is closed'));
  }

  load(afterKey: string, limit: number): Promise<CheckpointPage[]> {
    return this.#call('loadPages', afterKey, limit).catch(() => []);
  }

  async save(pages: CheckpointPage[], reset: boolean): Promise<void> {
    if (this.#pagesLost && !reset)
      throw new Failure(`${this.#path} was begun anew; the next checkpoint fills it`);
    const tray = this.#takeTray(pages.reduce((sum, { bytes }) => sum + bytes.length, 0));
    let end = 0;
    const copies = pages.map(({ key, bytes }) => {
      tray.set(bytes, end);
      end += bytes.length;
      return { key, bytes: tray.subarray(end - bytes.length, end) };
    });
    await this.#call('savePages', copies, reset);
    this.#tray = tray;
    if (reset) this.#pagesLost = false;
  }

  loadEntries(journal: JournalName, limit: number): Promise<JournalEntry[]> {
    return this.#call('loadEntries', journal, limit).catch(() => []);
  }

  saveEntries(journal: JournalName, entries: JournalEntry[], oldestKeptId: number): Promise<void> {
    return this.#call('saveEntries', journal, entries, oldestKeptId);
  }

  async close(): Promise<void> {
    await this.#send({ method: 'close', parameters: [] });
    await this.#worker.terminate();
  }

  #takeTray(bytes: number): Uint8Array {
    const tray = this.#tray;
    this.#tray = undefined;
    return tray && tray.length >= bytes
      ? tray
      : new Uint8Array(new SharedArrayBuffer(Math.max(bytes, TRAY_BYTES)));
  }

  #end(reason: string): void {
    this.#ended ??= reason;
    for (const resolve of this.#waiting.splice(0)) resolve({ error: this.#ended });
  }

  #send(call: Call): Promise<Reply> {
    if (this.#ended !== undefined) return Promise.resolve({ error: this.#ended });
    this.#worker.postMessage(call);
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  async #call<M extends Method>(
    method: M,
    ...parameters: Parameters<Database[M]>
  ): Promise<ReturnType<Database[M]>> {
    const { result, error, setAsideAs } = await this.#send({ method, parameters });
    if (error === undefined) {
      if (method.startsWith('save')) this.#noteSuccess();
      return result as ReturnType<Database[M]>;
    }
    const message = `cannot use ${this.#path} (${error})`;
    if (setAsideAs !== undefined) {
      this.generation++;
      this.#pagesLost = true;
      this.#log.warn(`${message}: moved it to ${setAsideAs} and began a new one. No volume data is affected`);
    } else if (!this.#failing) {
      this.#failing = true;
      this.#log.warn(
        `${message}: going on without saving checkpoints and history. No volume data is affected`,
      );
    }
    throw new Failure(message);
  }

  #noteSuccess(): void {
    if (this.#failing) this.#log.info(`${this.#path} can be written again`);
    this.#failing = false;
  }
}
