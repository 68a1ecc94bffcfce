import type { JournalEntry, JournalName } from './database.js';
import type { Store } from './store.js';

/**
 * The newest entries of one table. They are served from memory and written behind, so that the
 * event saying that the disk is full can be read while it is full, and is saved once it is not.
 */
export class Journal<Entry extends JournalEntry> {
  readonly #unsaved = new Set<Entry>();
  #savedGeneration: number;
  #saving = Promise.resolve();

  private constructor(
    private readonly store: Store,
    private readonly name: JournalName,
    private readonly limit: number,
    private readonly entries: Entry[],
  ) {
    this.#savedGeneration = store.generation;
  }

  static async open<Entry extends JournalEntry>(
    store: Store,
    name: JournalName,
    limit: number,
  ): Promise<Journal<Entry>> {
    return new Journal(store, name, limit, (await store.loadEntries(name, limit)) as Entry[]);
  }

  append(fields: Omit<Entry, 'id'>): Entry {
    const entry = { id: (this.entries.at(-1)?.id ?? 0) + 1, ...fields } as Entry;
    this.entries.push(entry);
    this.#unsaved.add(entry);
    if (this.entries.length > this.limit) this.#unsaved.delete(this.entries.shift() as Entry);
    return entry;
  }

  update(entry: Entry, changes: Partial<Entry>): void {
    Object.assign(entry, changes);
    if (entry.id >= this.entries[0].id) this.#unsaved.add(entry);
  }

  find(id: number): Entry | undefined {
    return this.entries.findLast((entry) => entry.id === id);
  }

  /** Oldest first: the first `limit` entries after the id `after` or, without one, the newest. */
  list({ after, limit = this.limit }: { after?: number; limit?: number } = {}): Entry[] {
    if (after === undefined) return this.entries.slice(-limit);
    return this.entries.filter((entry) => entry.id > after).slice(0, limit);
  }

  /** Never rejects: what could not be saved is tried again with the next call. */
  save(): Promise<void> {
    this.#saving = this.#saving.then(() => this.#saveUnsaved());
    return this.#saving;
  }

  async #saveUnsaved(): Promise<void> {
    const { generation } = this.store;
    const batch = [...(generation === this.#savedGeneration ? this.#unsaved : this.entries)];
    if (batch.length === 0) return;
    this.#unsaved.clear();
    try {
      await this.store.saveEntries(this.name, batch, this.entries[0].id);
      this.#savedGeneration = generation;
    } catch {
      for (const entry of batch) this.update(entry, {});
    }
  }
}
