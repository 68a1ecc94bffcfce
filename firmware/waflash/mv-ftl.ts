// How a partial page leaves the write cache (sections III-B and III-C of the WAFLASH paper).
//
// A page has at most two versions, and the second ones together take at most half of the spare area.
// Past either limit, or with the techniques off, a partial page costs a read-modify-write.

import type { Policies } from '../ftl/flash.js';
import { mappedSlots, RESERVED_LINES, WORKING_LINES } from '../nand/geometry.js';
import type { PageMap } from './page-map.js';
import type { PageWriter } from './page-writer.js';
import type { CachedPage, WriteCache } from './pc-lru.js';

const VERSIONS_SHARE_OF_SPARE = 1 / 2;
/** Only pages of one region are compacted together, since they are likely to be read together. */
const REGION_PAGES = 1024;
/** So many of the oldest cached pages are searched for companions. */
const SEARCH_PAGES = 256;

export class MultiVersion {
  /** Of `PageMap.extraVersions`. */
  readonly limit: number;

  constructor(
    private readonly map: PageMap,
    private readonly cache: WriteCache,
    private readonly writer: PageWriter,
    private readonly policies: Policies,
  ) {
    const { geometry, lineSlots } = map.image;
    const dataLines = geometry.mainLines - RESERVED_LINES - WORKING_LINES - geometry.extraStreams;
    const spareSlots =
      dataLines * (lineSlots - map.sectors) - mappedSlots(geometry.capacityBlocks, map.sectors);
    this.limit = Math.floor((spareSlots / map.sectors) * VERSIONS_SHARE_OF_SPARE);
  }

  /** Takes one page of its stream, which must have room. */
  destage(cached: CachedPage): void {
    const { map, policies, writer } = this;
    const keepsOlder = map.versionsOutside(cached.page, cached.pattern) > 0;
    const isAllowed = this.isSmall(cached) ? policies.compaction : policies.multiVersion;
    const budget = this.limit - map.extraVersions;
    const mayBeVersion = isAllowed && this.growthOf(cached) <= Math.max(0, budget);
    if (mayBeVersion && this.isSmall(cached)) {
      this.compact(cached, budget);
      return;
    }
    if (keepsOlder && !mayBeVersion) writer.readModifyWrite(cached);
    else writer.writeAlone(cached);
    if (keepsOlder && mayBeVersion) map.counters.versionWrites++;
    this.cache.remove(cached);
  }

  private isSmall({ count, page }: CachedPage): boolean {
    return 2 * count <= this.map.sectors && count < this.map.sectorsIn(page);
  }

  /** What writing it without a read adds to the extra versions; infinite if it would be a third version. */
  private growthOf({ page, pattern }: CachedPage): number {
    const older = this.map.versionsOutside(page, pattern);
    return older > 1 ? Number.POSITIVE_INFINITY : older - Math.max(0, this.map.versionsOf(page) - 1);
  }

  private compact(first: CachedPage, budget: number): void {
    const { map, cache } = this;
    const region = Math.floor(first.page / REGION_PAGES);
    const parts = [first];
    let sectorsLeft = map.sectors - first.count;
    let budgetLeft = budget - this.growthOf(first);
    let searched = 0;
    for (const other of cache.pages.values()) {
      if (sectorsLeft === 0 || searched++ === SEARCH_PAGES) break;
      if (other.count > sectorsLeft || Math.floor(other.page / REGION_PAGES) !== region) continue;
      if (other === first || other.stream !== first.stream || !this.isSmall(other)) continue;
      const growth = this.growthOf(other);
      if (growth > Math.max(0, budgetLeft)) continue;
      parts.push(other);
      sectorsLeft -= other.count;
      budgetLeft -= growth;
    }
    for (const { page, pattern } of parts) map.counters.versionWrites += map.versionsOutside(page, pattern);
    this.writer.writeCompacted(parts, first.stream);
    for (const part of parts) cache.remove(part);
  }
}
