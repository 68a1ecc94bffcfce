import { RESERVED_LINES } from '../nand/geometry.js';
import type { Flash } from './flash.js';
import type { MovePolicy } from './line-mover.js';
import type { WriteStream } from './write-stream.js';

/** Frees main flash by emptying the line with the fewest valid slots. */
export class GreedyGc implements MovePolicy {
  readonly takesTime = true;
  private readonly wantedFree: number;

  constructor(private readonly flash: Flash) {
    const { mainLines, capacityBlocks } = flash.image.geometry;
    const spareLines = mainLines - capacityBlocks / flash.image.lineSlots - 2 * RESERVED_LINES;
    // Lines kept free ahead of need hide the wait for a sync, but are spare area lost to GC.
    this.wantedFree = RESERVED_LINES + 2 + Math.min(4, Math.floor(spareLines / 4));
  }

  isNeeded(): boolean {
    const { main } = this.flash.lines;
    return main.free + main.retired < this.wantedFree;
  }

  pickVictim(): number {
    const { image, lines } = this.flash;
    return lines.collectable.emptiest(image.lineSlots - image.geometry.slotsPerPage);
  }

  /** A crash may waste every line opened since the last sync, so keep half of the reserve back. */
  room(stream: WriteStream): number {
    const { free, retired } = stream.area;
    return stream.room(free > RESERVED_LINES / 2 || retired === 0);
  }

  count(bytes: number): void {
    this.flash.counters.gcMovedBytes += bytes;
  }
}
