// Programs logical pages. A sector keeps its place in the page, and filler takes that of one left out,
// so the OOBs of a page spell out its pattern.

import { UNMAPPED } from '../ftl/flash.js';
import type { MovePolicy, Relocation } from '../ftl/line-mover.js';
import type { SlotCopier } from '../ftl/slot-copier.js';
import type { SlotReader } from '../ftl/slot-reader.js';
import type { WriteStream } from '../ftl/write-stream.js';
import { Oob, oobWord, SLOT_BYTES, SlotFlag } from '../nand/oob.js';
import type { PageMap } from './page-map.js';
import { type CachedPage, NOT_CACHED } from './pc-lru.js';

type Tally = Pick<MovePolicy, 'count'>;

/** Each method takes exactly one page of the stream, which must have room. */
export class PageWriter implements Relocation {
  private readonly rewrites: Tally = {
    count: (bytes) => {
      this.map.counters.rewrittenBytes += bytes;
    },
  };

  constructor(
    private readonly map: PageMap,
    private readonly reader: SlotReader,
    private readonly copier: SlotCopier,
  ) {}

  /** The cached sectors alone. Whatever else the page has stays where it is, as its older version. */
  writeAlone(cached: CachedPage): void {
    for (const [sector, address] of cached.addresses.entries()) {
      if (address === NOT_CACHED) cached.stream.pad();
      else this.append(cached, sector, cached.stream, 0);
    }
  }

  readModifyWrite(cached: CachedPage): void {
    this.map.counters.readModifyWrites++;
    this.writeWhole(cached.page, cached, cached.stream, this.rewrites);
  }

  /** Section III-C. The paper's index in the data would collide with users' bytes, so the OOBs are the index. */
  writeCompacted(parts: readonly CachedPage[], stream: WriteStream): void {
    for (const cached of parts) {
      for (const [sector, address] of cached.addresses.entries())
        if (address !== NOT_CACHED) this.append(cached, sector, stream, SlotFlag.compacted);
    }
    stream.endPage();
    if (parts.length > 1) this.map.counters.compactedPages++;
  }

  /** Writes the page again as one version. */
  merge(page: number, stream: WriteStream, tally: Tally): void {
    if (this.map.versionsOf(page) > 1) this.map.counters.versionMerges++;
    this.writeWhole(page, undefined, stream, tally);
  }

  relocate(slot: number, _room: number, stream: WriteStream, tally: Tally): number {
    const lba = this.reader.identify(slot, stream.nextAddress);
    if (lba < this.map.image.geometry.capacityBlocks) this.merge(this.map.pageOf(lba), stream, tally);
    else this.copier.copy(slot, 1, stream, tally);
    stream.endPage();
    return this.map.sectors;
  }

  private writeWhole(page: number, cached: CachedPage | undefined, stream: WriteStream, tally: Tally): void {
    const { map } = this;
    const sectors = map.sectorsIn(page);
    const isCached = (sector: number): boolean => ((cached?.pattern ?? 0) & (1 << sector)) !== 0;
    const oldSlot = (sector: number): number =>
      sector < sectors && !isCached(sector) ? map.slotOf(page * map.sectors + sector) : UNMAPPED;
    for (let sector = 0, run = 1; sector < map.sectors; sector += run, run = 1) {
      const slot = oldSlot(sector);
      if (slot !== UNMAPPED) {
        while ((slot + run) % map.sectors !== 0 && oldSlot(sector + run) === slot + run) run++;
        this.copier.copy(slot, run, stream, tally);
      } else if (cached && isCached(sector)) {
        this.append(cached, sector, stream, 0);
      } else {
        stream.pad();
      }
    }
  }

  private append({ page, addresses }: CachedPage, sector: number, stream: WriteStream, flags: number): void {
    const { memory, sectors } = this.map;
    memory.copy(stream.nextAddress, addresses[sector], SLOT_BYTES);
    stream.append(page * sectors + sector, memory.words[oobWord(addresses[sector]) + Oob.flags] | flags);
  }
}
