// A log-structured FTL that maps 4 KiB blocks to slots of flash pages.
//
// - The newest version of a block wins, in the map and in recovery alike.
// - A line is erased only after a sync that began once the line held nothing valid.
// - The medium may throw "full" from any write; every method can then simply be called again.

import { BLOCK_BYTES, Tag } from '../commands/protocol.js';
import { RESERVED_LINES } from '../nand/geometry.js';
import type { Watermark } from '../nand/image.js';
import { oobWord, SLOT_BYTES } from '../nand/oob.js';
import { MediumError } from '../platform/medium.js';
import { copyWords } from '../platform/words.js';
import { DeallocationBitmap } from './deallocation-bitmap.js';
import type { Flash } from './flash.js';
import { GreedyGc } from './greedy-gc.js';
import { LineMover } from './line-mover.js';
import { SlcEvictor } from './slc-evictor.js';
import { SlotReader } from './slot-reader.js';
import { bufferSlots, WriteStream } from './write-stream.js';

const STREAMS = 2;
/** About a third of a millisecond of copying. */
const SLICE_SLOTS = 128;
/** Recovery skips this many versions, so no more may be handed out between two watermarks. */
export const MAX_UNSYNCED_VERSIONS = 2 ** 24;

export function ftlBufferBytes(flash: Flash): number {
  return STREAMS * bufferSlots(flash.profile.bufferBytes, flash.image.geometry.slotsPerPage) * SLOT_BYTES;
}

/** What one sync covers. */
export interface SyncPoint {
  watermark: Watermark;
  retiredLines: number;
}

export class Ftl {
  /** Takes the host's writes: in SLC, if the drive has any. */
  readonly hostStream: WriteStream;
  /** Takes what the drive writes by itself, always in main flash. */
  readonly driveStream: WriteStream;
  readonly streams: readonly WriteStream[];
  readonly reader: SlotReader;
  readonly bitmap: DeallocationBitmap;
  private readonly evictor: LineMover;
  private readonly collector: LineMover;
  /** Of the last sync that began. */
  private syncedVersion = 0;

  constructor(
    readonly flash: Flash,
    buffers: number,
  ) {
    const { slc, main, slcCount } = flash.lines;
    this.hostStream = new WriteStream(flash, 0, slcCount > 0 ? slc : main, buffers);
    this.driveStream = new WriteStream(flash, 1, main, buffers + ftlBufferBytes(flash) / STREAMS);
    this.streams = [this.hostStream, this.driveStream];
    this.reader = new SlotReader(flash, this.streams);
    this.bitmap = new DeallocationBitmap(flash);
    this.evictor = new LineMover(flash, this.reader, this.bitmap, this.driveStream, new SlcEvictor(flash));
    this.collector = new LineMover(flash, this.reader, this.bitmap, this.driveStream, new GreedyGc(flash));
  }

  /** Parity is long-lived, so it goes past the SLC. */
  get parityStream(): WriteStream {
    return this.flash.lines.slcCount > 0 ? this.driveStream : this.hostStream;
  }

  /** Blocks that `write` may take now; 0 until background work has freed a line. */
  room(stream: WriteStream): number {
    if (stream.area === this.flash.lines.slc) return stream.room(true);
    const { free } = stream.area;
    return free < RESERVED_LINES && stream === this.driveStream ? 0 : stream.room(free > RESERVED_LINES);
  }

  get mayDeallocate(): boolean {
    return !this.bitmap.isAtLimit && this.flash.lines.main.free >= RESERVED_LINES / 2;
  }

  write(stream: WriteStream, lba: number, data: number, tagWord: number, flags: number): void {
    const { memory } = this.flash;
    const address = stream.nextAddress;
    memory.copy(address, data, BLOCK_BYTES);
    copyWords(memory.words, oobWord(address), memory.words, tagWord, Tag.storedWords);
    stream.append(lba, flags);
  }

  get wantsBackgroundTurn(): boolean {
    return this.collector.wantsTurn || this.evictor.wantsTurn;
  }

  /** Whether anything was moved. */
  runBackground(): boolean {
    const budgetSlots = Math.min(SLICE_SLOTS, Math.ceil(this.flash.image.lineSlots / 2));
    return this.collector.move(budgetSlots) + this.evictor.move(budgetSlots) > 0;
  }

  /** Whether anything has changed since the last sync began. */
  get isDirty(): boolean {
    return this.flash.version !== this.syncedVersion || this.bitmap.isDirty;
  }

  /** Whether the drive should sync for its own sake, to get erased lines back before it runs out. */
  get wantsSync(): boolean {
    const { slc, main } = this.flash.lines;
    return (
      this.bitmap.isAtLimit ||
      (slc.retired > 0 && slc.retired >= slc.free) ||
      (main.retired > 0 && main.retired >= main.free - RESERVED_LINES) ||
      this.flash.version - this.syncedVersion > MAX_UNSYNCED_VERSIONS / 4
    );
  }

  /** Hands all volatile state to the medium. The caller syncs it, then calls `endSync`. */
  beginSync(): SyncPoint {
    if (!this.bitmap.writeDirtyPages(this.driveStream)) throw new MediumError('io', 'it ran out of flash');
    for (const stream of this.streams) stream.drain();
    this.syncedVersion = this.flash.version;
    return { watermark: this.watermark(this.flash.version), retiredLines: this.flash.lines.retired.length };
  }

  endSync(point: SyncPoint): void {
    this.flash.counters.syncs++;
    this.flash.durableVersion = point.watermark.version;
    this.flash.image.writeWatermark(point.watermark);
    const { lines, counters, image, timing } = this.flash;
    for (let count = point.retiredLines; count > 0; count--) {
      const line = lines.eraseOldestRetired();
      counters.erases += image.geometry.dies;
      timing?.eraseLine(line);
    }
  }

  /** Of this moment, when the buffers are empty. */
  watermark(settledVersion: number): Watermark {
    const { version, programmedSlots } = this.flash;
    const open = this.streams.filter((s) => s.isOpen).map(({ line, filled }) => ({ line, slots: filled }));
    return { version, settledVersion, programmedSlots, open };
  }

  /** Recovery has made everything up to here durable. */
  startAt(version: number): void {
    this.flash.version = this.flash.durableVersion = this.syncedVersion = version;
  }
}
