import type { Ftl } from '../ftl/ftl.js';
import { oobWord, SLOT_BYTES } from '../nand/oob.js';
import { parityFactor } from '../parity/reed-solomon.js';
import { copyWords } from '../platform/words.js';
import { BLOCK_BYTES, BlockStatus, Command, Tag } from './protocol.js';

const LABEL_WORDS = Tag.coded - Tag.place;

/** Section 5.3 of the ScalaAFA paper. Addresses and sizes are in blocks. */
export interface Conversion {
  src: number;
  dst: number;
  chunkSize: number;
  num: number;
  ptype: number;
}

export function decodeConversion(words: Int32Array, command: number): Conversion {
  return {
    src: words[command + Command.lba],
    dst: words[command + Command.convertDst],
    chunkSize: words[command + Command.blocks],
    num: words[command + Command.convertNum],
    ptype: words[command + Command.convertPtype],
  };
}

/** Turns a vertical hero into one parity chunk without any data leaving the drive. */
export class ParityEngine {
  private readonly label = new Int32Array(LABEL_WORDS);

  /** `source` and `parity` each have room for the slot images of one chunk. */
  constructor(
    private readonly ftl: Ftl,
    private readonly source: number,
    readonly parity: number,
  ) {}

  /** Leaves the parity's slot images at `parity`. False if a source is not fit to be used. */
  compute({ src, chunkSize, num, ptype }: Conversion): boolean {
    const { memory, timing } = this.ftl.flash;
    const chunkBytes = chunkSize * SLOT_BYTES;
    memory.zero(this.parity, chunkBytes);
    for (let chunk = 0; chunk < num; chunk++) {
      this.ftl.load(src + chunk * chunkSize, chunkSize, this.source);
      if (chunk === 0) copyWords(this.label, 0, memory.words, oobWord(this.source) + Tag.place, LABEL_WORDS);
      for (let row = 0; row < chunkSize; row++) if (!this.isSound(row)) return false;
      // A slot image ends in its OOB, so one pass covers the data and the coded part of the tags.
      memory.multiplyAdd(this.parity, this.source, chunkBytes, parityFactor(ptype, chunk));
    }
    for (let address = this.parity; address < this.parity + chunkBytes; address += SLOT_BYTES) {
      memory.words[oobWord(address) + Tag.guard] = memory.crc(address, BLOCK_BYTES);
      copyWords(memory.words, oobWord(address) + Tag.place, this.label, 0, LABEL_WORDS);
    }
    timing?.nextStage();
    timing?.computeParity(chunkSize * BLOCK_BYTES);
    timing?.nextStage();
    return true;
  }

  private isSound(row: number): boolean {
    const { memory } = this.ftl.flash;
    const address = this.source + row * SLOT_BYTES;
    const oob = oobWord(address);
    if (this.ftl.reader.statuses[row] !== BlockStatus.ok) return false;
    for (let word = 0; word < LABEL_WORDS; word++) {
      if (memory.words[oob + Tag.place + word] !== this.label[word]) return false;
    }
    return memory.crc(address, BLOCK_BYTES) === memory.words[oob + Tag.guard];
  }
}
