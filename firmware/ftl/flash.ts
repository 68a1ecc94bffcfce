import { mappedBlocks } from '../nand/geometry.js';
import type { NandImage } from '../nand/image.js';
import type { Profile } from '../nand/profiles.js';
import type { FlashTiming } from '../nand/timing.js';
import type { Memory } from '../platform/memory.js';
import type { FlashCounters } from './counters.js';
import { Lines, type SlotState } from './lines.js';

export const UNMAPPED = -1;

/** The state that the FTL's parts share: the page map, the lines, and the hardware under them. */
export class Flash {
  readonly lines: Lines;
  /** Slot + 1, so that untouched memory means unmapped. */
  private readonly map: Int32Array;
  /** Of the slot programmed last. */
  version = 0;
  /** Every slot up to this version is durable. */
  durableVersion = 0;
  /** Over the drive's life. */
  programmedSlots = 0;
  /** Injected: reads of these slots fail until they are erased. */
  readonly unreadable = new Set<number>();

  constructor(
    readonly memory: Memory,
    readonly image: NandImage,
    readonly profile: Profile,
    readonly counters: FlashCounters,
    readonly timing: FlashTiming | undefined,
  ) {
    this.lines = new Lines(image);
    this.map = new Int32Array(mappedBlocks(image.geometry.capacityBlocks));
  }

  get mappedBlocks(): number {
    return this.map.length;
  }

  slotOf(lba: number): number {
    return this.map[lba] - 1;
  }

  bind(lba: number, slot: number, state: SlotState): void {
    this.lines.validate(slot, state);
    this.unbind(lba);
    this.map[lba] = slot + 1;
  }

  /** Whether it was mapped. */
  unbind(lba: number): boolean {
    const slot = this.slotOf(lba);
    if (slot === UNMAPPED) return false;
    this.map[lba] = 0;
    this.lines.invalidate(slot);
    if (this.unreadable.size > 0) this.unreadable.delete(slot);
    return true;
  }

  /** Writes a bit for each of these blocks, set if it is unmapped. Most syncs do this, so it has no branches. */
  markUnmapped(firstLba: number, count: number, address: number): void {
    const { map } = this;
    for (let done = 0; done < count; done += 32) {
      let bits = 0;
      for (let bit = Math.min(32, count - done) - 1; bit >= 0; bit--) {
        bits = (bits << 1) | ((map[firstLba + done + bit] - 1) >>> 31);
      }
      this.memory.words[(address >> 2) + (done >> 5)] = bits;
    }
  }

  /** Scans the map: only for a slot that has lost its OOB. */
  lbaOf(slot: number): number {
    return this.map.indexOf(slot + 1);
  }
}
