import { Lru } from '../platform/lru.js';
import { PAGE_WORDS } from './table-layout.js';

/**
 * The pages of MAP that are in DRAM (section 7.2.5). Only clean pages are evicted, so a read never has
 * to write. Dirty ones are written back before a batch, whose own pages may overfill the cache until the next.
 */
export class MapCache {
  private readonly clean = new Lru<number, Int32Array>();
  private readonly dirty = new Lru<number, Int32Array>();

  constructor(private readonly capacityPages: number) {}

  get size(): number {
    return this.clean.size + this.dirty.size;
  }

  get(id: number): Int32Array | undefined {
    return this.dirty.get(id) ?? this.clean.get(id);
  }

  /** Returns room for the page, for the caller to fill. */
  admit(id: number): Int32Array {
    let words: Int32Array | undefined;
    for (const [oldest, evicted] of this.clean) {
      if (this.size < this.capacityPages) break;
      this.clean.delete(oldest);
      words = evicted;
    }
    words ??= new Int32Array(PAGE_WORDS);
    this.clean.set(id, words);
    return words;
  }

  isDirty(id: number): boolean {
    return this.dirty.peek(id) !== undefined;
  }

  markDirty(id: number): void {
    move(id, this.clean, this.dirty);
  }

  markClean(id: number): void {
    move(id, this.dirty, this.clean);
  }

  /** Those used longest ago first. */
  dirtyPages(limit = this.dirty.size): number[] {
    const ids: number[] = [];
    for (const [id] of this.dirty) {
      if (ids.length === limit) break;
      ids.push(id);
    }
    return ids;
  }

  /** None until three quarters are dirty, and then enough to leave half, so that they share a batch. */
  pagesToWriteBack(limit: number): number[] {
    const { dirty, capacityPages } = this;
    if (dirty.size <= (capacityPages * 3) / 4) return [];
    return this.dirtyPages(Math.min(limit, dirty.size - Math.floor(capacityPages / 2)));
  }
}

function move(id: number, from: Lru<number, Int32Array>, to: Lru<number, Int32Array>): void {
  const words = from.peek(id);
  if (!words) return;
  from.delete(id);
  to.set(id, words);
}
