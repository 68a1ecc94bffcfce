/** A map that knows which entry was used longest ago. Its owner decides when to evict. */
export class Lru<K, V> {
  /** A `Map` iterates in the order of insertion, so a use inserts anew. */
  private readonly entries = new Map<K, V>();
  /** Runs of uses of one key are common, and need no reordering. */
  private newest: K | undefined;

  get size(): number {
    return this.entries.size;
  }

  /** Counts as a use. */
  get(key: K): V | undefined {
    const value = this.entries.get(key);
    if (value !== undefined && key !== this.newest) this.set(key, value);
    return value;
  }

  peek(key: K): V | undefined {
    return this.entries.get(key);
  }

  set(key: K, value: V): void {
    this.entries.delete(key);
    this.entries.set(key, value);
    this.newest = key;
  }

  delete(key: K): boolean {
    return this.entries.delete(key);
  }

  /** Oldest first. Entries may be deleted on the way. */
  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries.entries();
  }
}
