// The write cache and its replacement policy (section III-A of the WAFLASH paper). It is allocated by
// sector, and ordered by the page's last write.

import { BLOCK_BYTES, Tag } from '../commands/protocol.js';
import type { Hardware } from '../ftl/flash.js';
import type { WriteStream } from '../ftl/write-stream.js';
import { Oob, oobWord, SLOT_BYTES } from '../nand/oob.js';
import { copyWords } from '../platform/words.js';
import type { PageMap } from './page-map.js';

export const NOT_CACHED = 0;

/** The sectors of one logical page that wait in the cache. */
export interface CachedPage {
  readonly page: number;
  /** A bit for each of them. */
  pattern: number;
  count: number;
  /** By sector, where its slot image is; its OOB has the tag and the flags. */
  readonly addresses: number[];
  stream: WriteStream;
}

export class WriteCache {
  /** Both have the least recently written first. */
  readonly pages = new Map<number, CachedPage>();
  private readonly fullPages = new Set<CachedPage>();
  private readonly freeAddresses: number[];
  private readonly capacity: number;
  private newest: CachedPage | undefined;

  constructor(
    private readonly map: PageMap,
    { takeDram }: Pick<Hardware, 'takeDram'>,
  ) {
    this.capacity = Math.max(map.sectors, Math.floor(map.profile.writeCacheBytes / BLOCK_BYTES));
    const dram = takeDram(this.capacity * SLOT_BYTES);
    this.freeAddresses = Array.from({ length: this.capacity }, (_, index) => dram + index * SLOT_BYTES);
  }

  get freeSectors(): number {
    return this.freeAddresses.length;
  }

  get usedSectors(): number {
    return this.capacity - this.freeSectors;
  }

  addressOf(lba: number): number {
    return this.pages.get(this.map.pageOf(lba))?.addresses[lba % this.map.sectors] ?? NOT_CACHED;
  }

  /** A sector must be free. */
  put(stream: WriteStream, lba: number, data: number, tagWord: number, flags: number): void {
    const { memory, sectors, counters } = this.map;
    const cached = this.touch(this.map.pageOf(lba), stream);
    const sector = lba % sectors;
    if (cached.addresses[sector] === NOT_CACHED) {
      cached.addresses[sector] = this.freeAddresses.pop() as number;
      cached.pattern |= 1 << sector;
      if (++cached.count === this.map.sectorsIn(cached.page)) this.fullPages.add(cached);
    } else {
      counters.absorbedBytes += BLOCK_BYTES;
    }
    const address = cached.addresses[sector];
    memory.copy(address, data, BLOCK_BYTES);
    copyWords(memory.words, oobWord(address), memory.words, tagWord, Tag.storedWords);
    memory.words[oobWord(address) + Oob.flags] = flags;
  }

  /** The cache must not be empty. */
  get oldest(): CachedPage {
    return this.pages.values().next().value as CachedPage;
  }

  /**
   * PC-LRU. While the chip is idle a partial page costs little, and the oldest goes. Under congestion the
   * oldest full page goes, and partial ones stay, where they may yet be filled.
   */
  get victim(): CachedPage {
    const { oldest } = this;
    return (oldest.stream.isCongested && this.fullPages.values().next().value) || oldest;
  }

  /** Those that have a sector among these blocks. */
  overlapping(lba: number, count: number): CachedPage[] {
    const [first, last] = [this.map.pageOf(lba), this.map.pageOf(lba + count - 1)];
    if (last - first >= this.pages.size)
      return [...this.pages.values()].filter(({ page }) => page >= first && page <= last);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index).flatMap(
      (page) => this.pages.get(page) ?? [],
    );
  }

  remove(cached: CachedPage): void {
    for (const address of cached.addresses) if (address !== NOT_CACHED) this.freeAddresses.push(address);
    this.pages.delete(cached.page);
    this.fullPages.delete(cached);
    if (this.newest === cached) this.newest = undefined;
  }

  /** Forgets these blocks. */
  drop(lba: number, count: number): void {
    for (const cached of this.overlapping(lba, count)) {
      for (const [sector, address] of cached.addresses.entries()) {
        const block = cached.page * this.map.sectors + sector;
        if (address === NOT_CACHED || block < lba || block >= lba + count) continue;
        this.freeAddresses.push(address);
        this.fullPages.delete(cached);
        cached.addresses[sector] = NOT_CACHED;
        cached.pattern &= ~(1 << sector);
        cached.count--;
        this.map.counters.absorbedBytes += BLOCK_BYTES;
      }
      if (cached.count === 0) this.remove(cached);
    }
  }

  private touch(page: number, stream: WriteStream): CachedPage {
    if (this.newest?.page !== page) {
      const cached = this.pages.get(page) ?? {
        page,
        pattern: 0,
        count: 0,
        addresses: new Array<number>(this.map.sectors).fill(NOT_CACHED),
        stream,
      };
      this.pages.delete(page);
      this.pages.set(page, cached);
      if (this.fullPages.delete(cached)) this.fullPages.add(cached);
      this.newest = cached;
    }
    this.newest.stream = stream;
    return this.newest;
  }
}
