// The paged hierarchy of section 6.2. Table pages are numbered on from the host's pages, and written like them:
//
//   | the host's pages | MAP | GBITV | WEAR | directory |
//
// The directory, the paper's small tables, says where each page of the three tables before it is. The
// checkpoint record, its tiny tables, says where each page of the directory is.

import { BLOCK_BYTES } from '../commands/protocol.js';
import { type Geometry, lineSlots } from '../nand/geometry.js';

export const PAGE_WORDS = BLOCK_BYTES / 4;
export const PAGE_BITS = BLOCK_BYTES * 8;

/** Beside a slot or `UNMAPPED`: the table page that knew the place has rotted. */
export const LOST = -2;

export class TableLayout {
  readonly slots: number;
  /** The id of each table's first page. */
  readonly map: number;
  readonly bitmap: number;
  readonly wear: number;
  readonly directory: number;
  readonly end: number;

  constructor(geometry: Geometry) {
    this.slots = geometry.mainLines * lineSlots(geometry);
    this.map = geometry.capacityBlocks;
    this.bitmap = this.map + Math.ceil(geometry.capacityBlocks / PAGE_WORDS);
    this.wear = this.bitmap + Math.ceil(this.slots / PAGE_BITS);
    this.directory = this.wear + Math.ceil(geometry.mainLines / PAGE_WORDS);
    this.end = this.directory + Math.ceil((this.directory - this.map) / PAGE_WORDS);
  }

  get pages(): number {
    return this.end - this.map;
  }

  isTablePage(id: number): boolean {
    return id >= this.map;
  }

  mapPageOf(id: number): number {
    return this.map + Math.floor(id / PAGE_WORDS);
  }

  bitmapPageOf(slot: number): number {
    return this.bitmap + Math.floor(slot / PAGE_BITS);
  }

  wearPageOf(line: number): number {
    return this.wear + Math.floor(line / PAGE_WORDS);
  }

  directoryPageOf(id: number): number {
    return this.directory + Math.floor((id - this.map) / PAGE_WORDS);
  }

  /** Tables hold slot + 1, so that zeroes mean unmapped. What points outside the flash counts as lost. */
  checkPlaces(places: Int32Array): void {
    for (let at = 0; at < places.length; at++) if (places[at] >>> 0 > this.slots) places[at] = LOST + 1;
  }
}
