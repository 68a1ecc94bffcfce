import { BLOCK_BYTES } from '../commands/protocol.js';
import { Oob, oobWord, SLOT_BYTES, SlotFlag, sealOob } from '../nand/oob.js';
import { copyWords } from '../platform/words.js';
import type { Flash } from './flash.js';
import { type Area, SlotState } from './lines.js';

const NO_LINE = -1;

export function bufferSlots(bufferBytes: number, slotsPerPage: number): number {
  return Math.ceil(bufferBytes / BLOCK_BYTES / slotsPerPage) * slotsPerPage;
}

/**
 * An open line and the volatile DRAM buffer in front of it. A block gets its slot as it arrives, and
 * waits in the buffer in the very form that it has in the file, so a full buffer is one host write.
 */
export class WriteStream {
  line = NO_LINE;
  /** Slots of the line that are taken, and those of them that have left the buffer. */
  filled = 0;
  private programmed = 0;
  private readonly capacity: number;
  /** The OOBs of the open line. */
  readonly summary: Int32Array;
  /** When each page of the buffer is free again, in the timing model. */
  private readonly pageFreeMicros: Float64Array;
  private nextPage = 0;

  constructor(
    private readonly flash: Flash,
    readonly id: number,
    readonly area: Area,
    readonly buffer: number,
  ) {
    const { slotsPerPage } = flash.image.geometry;
    this.capacity = bufferSlots(flash.profile.bufferBytes, slotsPerPage);
    this.summary = new Int32Array(flash.image.lineSlots * Oob.words);
    this.pageFreeMicros = new Float64Array(this.capacity / slotsPerPage);
  }

  get isOpen(): boolean {
    return this.line !== NO_LINE;
  }

  get bufferedSlots(): number {
    return this.filled - this.programmed;
  }

  get firstBufferedSlot(): number {
    return this.line * this.flash.image.lineSlots + this.programmed;
  }

  /** Where the next slot's image is to be put before `append`. */
  get nextAddress(): number {
    return this.buffer + this.bufferedSlots * SLOT_BYTES;
  }

  resume(line: number, filled: number): void {
    this.line = line;
    this.filled = this.programmed = filled;
  }

  /**
   * How many slots can be appended now; 0 if that takes a new line and none may be opened.
   * If the medium throws, nothing has changed that a second call would not finish.
   */
  room(mayOpen: boolean): number {
    const { lineSlots } = this.flash.image;
    if (this.bufferedSlots === this.capacity || this.filled === lineSlots) this.program();
    if (!this.isOpen) {
      if (!mayOpen || this.area.free === 0) return 0;
      this.resume(this.flash.lines.open(this.area, this.id, this.flash.version + 1), 0);
    }
    return Math.min(this.capacity - this.bufferedSlots, lineSlots - this.filled);
  }

  /** Makes the slot image at `nextAddress` the newest version of `lba`. */
  append(lba: number, flags: number): void {
    const slot = this.seal(lba, flags);
    this.flash.bind(lba, slot, flags & SlotFlag.transient ? SlotState.transient : SlotState.valid);
  }

  /** Empties the buffer, filling up its last page. */
  drain(): void {
    const { memory, image, counters } = this.flash;
    while (this.filled % image.geometry.slotsPerPage !== 0) {
      memory.zero(this.nextAddress, SLOT_BYTES);
      this.seal(0, SlotFlag.filler);
      counters.metadataBytes += BLOCK_BYTES;
    }
    this.program();
  }

  private seal(lba: number, flags: number): number {
    const { flash } = this;
    const { image } = flash;
    const oob = oobWord(this.nextAddress);
    sealOob(flash.memory.words, oob, lba, ++flash.version, flags, image.serial);
    copyWords(this.summary, this.filled * Oob.words, flash.memory.words, oob, Oob.words);
    const slot = this.line * image.lineSlots + this.filled++;
    if (flash.timing && !flash.timing.free && this.filled % image.geometry.slotsPerPage === 0) {
      flash.timing.waitUntil(this.pageFreeMicros[this.nextPage]);
      this.pageFreeMicros[this.nextPage] = flash.timing.program(slot);
      this.nextPage = (this.nextPage + 1) % this.pageFreeMicros.length;
    }
    return slot;
  }

  private program(): void {
    const { memory, image, lines, counters } = this.flash;
    const count = this.bufferedSlots;
    if (count > 0) {
      image.program(this.firstBufferedSlot, count, memory.bytes, this.buffer);
      this.programmed = this.filled;
      this.flash.programmedSlots += count;
      if (this.area === lines.slc) counters.slcProgramBytes += count * BLOCK_BYTES;
      else counters.mainProgramBytes += count * BLOCK_BYTES;
    }
    if (this.filled === image.lineSlots) {
      image.writeSummary(this.line, this.summary);
      lines.close(this.line);
      this.resume(NO_LINE, 0);
    }
  }
}
