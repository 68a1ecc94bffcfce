import type { Ftl } from '../ftl/ftl.js';
import type { WriteStream } from '../ftl/write-stream.js';
import type { Memory } from '../platform/memory.js';
import { BLOCK_BYTES, BlockStatus, Tag } from './protocol.js';

interface HeldBlock {
  stream: WriteStream;
  data: Uint8Array;
  tag: Int32Array;
  flags: number;
}

/**
 * Holds the writes that arrive while the disk under the drive is full, or once the drive is worn out.
 * Taking them keeps the drive in step with the host's map and with the other drives. It is bounded by
 * what the hosts had in flight, since they stop writing at the first `okButFull` or `wornOut`.
 */
export class Overflow {
  private readonly blocks = new Map<number, HeldBlock>();

  constructor(private readonly memory: Memory) {}

  get isEmpty(): boolean {
    return this.blocks.size === 0;
  }

  hold(stream: WriteStream, lba: number, data: number, tagWord: number, flags: number): void {
    const { bytes, words } = this.memory;
    const tag = words.slice(tagWord, tagWord + Tag.storedWords);
    this.blocks.set(lba, { stream, data: bytes.slice(data, data + BLOCK_BYTES), tag, flags });
  }

  /** Lays the held blocks over the result of a read; `data` is 0 when only tags were read. */
  overlay(lba: number, count: number, data: number, tags: number): void {
    for (let index = 0; index < count; index++) {
      const held = this.blocks.get(lba + index);
      if (!held) continue;
      const tagWord = (tags >> 2) + index * Tag.words;
      if (data !== 0) this.memory.bytes.set(held.data, data + index * BLOCK_BYTES);
      this.memory.words.set(held.tag, tagWord);
      this.memory.words[tagWord + Tag.status] = BlockStatus.ok;
    }
  }

  drop(lba: number, count: number): void {
    for (const held of this.blocks.keys()) if (held >= lba && held < lba + count) this.blocks.delete(held);
  }

  /** Passes on as many blocks as the FTL has room for. */
  drainInto(ftl: Ftl, scratch: number): void {
    const tags = scratch + BLOCK_BYTES;
    for (const [lba, { stream, flags }] of this.blocks) {
      if (ftl.room(stream) === 0) return;
      this.overlay(lba, 1, scratch, tags);
      ftl.write(stream, lba, scratch, tags >> 2, flags);
      this.blocks.delete(lba);
    }
  }
}
