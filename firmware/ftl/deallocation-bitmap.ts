import { BLOCK_BYTES, Tag } from '../commands/protocol.js';
import { BITMAP_PAGE_BLOCKS } from '../nand/geometry.js';
import { oobWord, SLOT_BYTES } from '../nand/oob.js';
import { UNMAPPED } from './flash.js';
import type { ResidentMap } from './resident-map.js';
import type { WriteStream } from './write-stream.js';

/**
 * Remembers deallocation, which leaves no trace in the OOBs. Each page of the bitmap marks the
 * unmapped blocks of its range and overrules their older copies. Pages are logged, mapped and
 * collected like data, so they take bounded room.
 */
export class DeallocationBitmap {
  private readonly dirtyPages = new Set<number>();
  private readonly capacityBlocks: number;

  constructor(private readonly flash: ResidentMap) {
    this.capacityBlocks = flash.image.geometry.capacityBlocks;
  }

  get isDirty(): boolean {
    return this.dirtyPages.size > 0;
  }

  /** A sync must write every dirty page before it frees any line, so they may not outgrow the reserve. */
  get isAtLimit(): boolean {
    return this.dirtyPages.size >= this.flash.image.lineSlots / 2;
  }

  isPage(lba: number): boolean {
    return lba >= this.capacityBlocks;
  }

  deallocate(lba: number, count: number): void {
    for (let block = lba; block < lba + count; block++) {
      if (this.flash.unbind(block)) this.markDirty(block);
    }
  }

  markDirty(block: number): void {
    this.dirtyPages.add(this.capacityBlocks + Math.floor(block / BITMAP_PAGE_BLOCKS));
  }

  /** Whether there was room for all of them. */
  writeDirtyPages(stream: WriteStream): boolean {
    for (const page of this.dirtyPages) {
      if (stream.room(0) === 0) return false;
      this.writePage(page, stream);
    }
    return true;
  }

  /** A page is never copied, since under a new version its old bits would overrule newer writes. */
  writePage(page: number, stream: WriteStream): void {
    const { memory, counters } = this.flash;
    const address = stream.nextAddress;
    const first = this.firstBlock(page);
    const count = Math.min(BITMAP_PAGE_BLOCKS, this.capacityBlocks - first);
    memory.zero(address, SLOT_BYTES);
    this.flash.markUnmapped(first, count, address);
    memory.words[oobWord(address) + Tag.guard] = memory.crc(address, BLOCK_BYTES);
    stream.append(page, 0);
    counters.metadataBytes += BLOCK_BYTES;
    this.dirtyPages.delete(page);
  }

  /** Calls back with each block that the page at `address` marks. */
  forEachMarked(page: number, address: number, visit: (block: number) => void): void {
    const { bytes } = this.flash.memory;
    const first = this.firstBlock(page);
    const count = Math.min(BITMAP_PAGE_BLOCKS, this.capacityBlocks - first);
    for (let bit = 0; bit < count; bit++) {
      if (bytes[address + (bit >> 3)] & (1 << (bit & 7))) visit(first + bit);
    }
  }

  /** The first block that is unmapped though the page at `address` does not mark it, or -1. */
  firstMissed(page: number, address: number): number {
    const { bytes } = this.flash.memory;
    const first = this.firstBlock(page);
    const count = Math.min(BITMAP_PAGE_BLOCKS, this.capacityBlocks - first);
    for (let bit = 0; bit < count; bit++) {
      const isMarked = bytes[address + (bit >> 3)] & (1 << (bit & 7));
      if (!isMarked && this.flash.slotOf(first + bit) === UNMAPPED) return first + bit;
    }
    return -1;
  }

  private firstBlock(page: number): number {
    return (page - this.capacityBlocks) * BITMAP_PAGE_BLOCKS;
  }
}
