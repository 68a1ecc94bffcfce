import { RESERVED_LINES, WORKING_LINES } from '../nand/geometry.js';
import type { Flash } from './flash.js';
import type { MovePolicy } from './line-mover.js';
import type { WriteStream } from './write-stream.js';

/** Frees main flash by emptying the line that costs the least to move. It also does the wear leveller's moves. */
export class GreedyGc implements MovePolicy {
  readonly takesTime = true;
  private readonly wantedFree: number;
  private levelling = false;

  constructor(
    private readonly flash: Flash,
    private readonly stream: WriteStream,
  ) {
    const { mainLines, capacityBlocks, extraStreams } = flash.image.geometry;
    const dataLines = mainLines - RESERVED_LINES - WORKING_LINES - extraStreams;
    const spareLines = dataLines - capacityBlocks / flash.image.lineSlots;
    // Lines kept free ahead of need hide the wait for a sync, but are spare area lost to GC.
    this.wantedFree = RESERVED_LINES + 2 + Math.min(4, Math.floor(spareLines / 4));
  }

  get isShort(): boolean {
    const { main } = this.flash.lines;
    return main.free + main.retired < this.wantedFree;
  }

  isNeeded(): boolean {
    return this.isShort || this.flash.lines.leveller.hasWork;
  }

  /** Levelling frees nothing, so it stays out of the reserve, and takes turns with collecting. */
  pickVictim(): number {
    const { image, lines } = this.flash;
    const mayLevel = lines.main.free >= RESERVED_LINES && !(this.levelling && this.isShort);
    const young = mayLevel ? lines.leveller.takeVictim() : -1;
    this.stream.holdsColdData = this.levelling = young >= 0;
    if (this.levelling || !this.isShort) return young;
    return lines.main.collectable.emptiest(image.lineSlots - image.geometry.slotsPerPage);
  }

  /** A crash may waste every line opened since the last sync, so keep half of the reserve back. */
  room(stream: WriteStream): number {
    return stream.room(stream.area.retired === 0 ? 0 : RESERVED_LINES / 2);
  }

  count(bytes: number): void {
    if (this.levelling) this.flash.counters.wearLevelledBytes += bytes;
    else this.flash.counters.gcMovedBytes += bytes;
  }
}
