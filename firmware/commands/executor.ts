import type { Ftl } from '../ftl/ftl.js';
import { oobWord, SLOT_BYTES, SlotFlag } from '../nand/oob.js';
import { assert } from '../platform/assert.js';
import type { Memory } from '../platform/memory.js';
import { copyWords } from '../platform/words.js';
import { type Conversion, ParityEngine } from './convert.js';
import type { HostQueue } from './host-queue.js';
import { Overflow } from './overflow.js';
import { BLOCK_BYTES, Command, MAX_COMMAND_BLOCKS, Opcode, Status, Tag } from './protocol.js';

const CHUNK_SCRATCH_BYTES = MAX_COMMAND_BLOCKS * SLOT_BYTES;
export const SCRATCH_BYTES = 2 * CHUNK_SCRATCH_BYTES;

/** Beside a `Status`, a command may have to be tried again, or may complete with a sync. */
export const WAIT_FOR_ROOM = -1;
export const WAIT_FOR_SYNC = -2;
export type Outcome = Status | typeof WAIT_FOR_ROOM | typeof WAIT_FOR_SYNC;

export function decodeConversion(words: Int32Array, command: number): Conversion {
  return {
    src: words[command + Command.lba],
    dst: words[command + Command.convertDst],
    chunkSize: words[command + Command.blocks],
    num: words[command + Command.convertNum],
    ptype: words[command + Command.convertPtype],
  };
}

/** Carries out one command on the FTL. */
export class Executor {
  /** The medium said "full", and has not been tried again since. */
  mediumFull = false;
  readonly overflow: Overflow;
  private readonly parityEngine: ParityEngine;
  private readonly memory: Memory;

  constructor(
    readonly ftl: Ftl,
    readonly scratch: number,
  ) {
    this.memory = ftl.flash.memory;
    this.overflow = new Overflow(this.memory);
    this.parityEngine = new ParityEngine(ftl, scratch, scratch + CHUNK_SCRATCH_BYTES);
  }

  execute(queue: HostQueue, command: number): Outcome {
    const { words } = this.memory;
    const opcode = words[command + Command.opcode];
    const lba = words[command + Command.lba];
    const blocks = words[command + Command.blocks];
    const data = words[command + Command.data];
    const tags = words[command + Command.tags];
    assert(lba >= 0 && lba + blocks <= this.ftl.flash.image.geometry.capacityBlocks, 'a command is in range');
    assert(
      blocks <= MAX_COMMAND_BLOCKS || opcode === Opcode.deallocate,
      'a transfer fits the scratch memory',
    );
    switch (opcode) {
      case Opcode.read:
        return this.read(lba, blocks, data, tags);
      case Opcode.readTags:
        this.ftl.reader.loadTags(lba, blocks, tags, this.scratch);
        this.overflow.overlay(lba, blocks, 0, tags);
        return Status.ok;
      case Opcode.write:
        return this.write(queue, lba, blocks, data, tags, 0);
      case Opcode.writeTransient:
        return this.write(queue, lba, blocks, data, tags, SlotFlag.transient);
      case Opcode.deallocate:
        if (!this.ftl.mayDeallocate && !this.mediumFull) return WAIT_FOR_ROOM;
        this.ftl.bitmap.deallocate(lba, blocks);
        this.overflow.drop(lba, blocks);
        return Status.ok;
      case Opcode.convert:
        return this.obstacle() ?? this.convert(queue, decodeConversion(words, command));
      default:
        assert(opcode === Opcode.flush, 'an opcode is known');
        return this.obstacle() ?? WAIT_FOR_SYNC;
    }
  }

  private obstacle(): Outcome | undefined {
    if (this.mediumFull) return Status.noSpace;
    return this.overflow.isEmpty ? undefined : WAIT_FOR_ROOM;
  }

  private read(lba: number, blocks: number, data: number, tags: number): Outcome {
    const { memory, scratch } = this;
    const { reader, flash } = this.ftl;
    reader.load(lba, blocks, scratch);
    for (let index = 0; index < blocks; index++) {
      const slotImage = scratch + index * SLOT_BYTES;
      const tagWord = (tags >> 2) + index * Tag.words;
      memory.copy(data + index * BLOCK_BYTES, slotImage, BLOCK_BYTES);
      copyWords(memory.words, tagWord, memory.words, oobWord(slotImage), Tag.storedWords);
      memory.words[tagWord + Tag.status] = reader.statuses[index];
    }
    if (!this.overflow.isEmpty) this.overflow.overlay(lba, blocks, data, tags);
    flash.timing?.nextStage();
    flash.timing?.send(blocks * BLOCK_BYTES);
    return Status.ok;
  }

  private write(
    queue: HostQueue,
    lba: number,
    blocks: number,
    data: number,
    tags: number,
    flags: number,
  ): Outcome {
    const { ftl } = this;
    const { timing, counters } = ftl.flash;
    if (!this.mediumFull && !this.overflow.isEmpty) return WAIT_FOR_ROOM;
    while (queue.progress < blocks) {
      const count = Math.min(blocks - queue.progress, this.mediumFull ? blocks : ftl.room(ftl.hostStream));
      if (count === 0) return WAIT_FOR_ROOM;
      timing?.receive(count * BLOCK_BYTES);
      timing?.nextStage();
      counters.receivedBytes += count * BLOCK_BYTES;
      for (const end = queue.progress + count; queue.progress < end; queue.progress++) {
        const index = queue.progress;
        const tagWord = (tags >> 2) + index * Tag.words;
        if (this.mediumFull) this.overflow.hold(lba + index, data + index * BLOCK_BYTES, tagWord, flags);
        else ftl.write(ftl.hostStream, lba + index, data + index * BLOCK_BYTES, tagWord, flags);
      }
    }
    return this.mediumFull ? Status.okButFull : Status.ok;
  }

  private convert(queue: HostQueue, conversion: Conversion): Outcome {
    const { ftl, parityEngine } = this;
    const stream = ftl.parityStream;
    if (ftl.room(stream) === 0) return WAIT_FOR_ROOM;
    if (!parityEngine.compute(conversion)) return Status.badSource;
    for (; queue.progress < conversion.chunkSize; queue.progress++) {
      if (ftl.room(stream) === 0) return WAIT_FOR_ROOM;
      const slotImage = parityEngine.parity + queue.progress * SLOT_BYTES;
      ftl.write(stream, conversion.dst + queue.progress, slotImage, oobWord(slotImage), 0);
      ftl.flash.counters.parityBytes += BLOCK_BYTES;
    }
    return WAIT_FOR_SYNC;
  }
}
