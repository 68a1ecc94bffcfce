import type { Ftl } from '../ftl/ftl.js';
import { SlotState } from '../ftl/lines.js';
import { isIntactOob, Oob } from '../nand/oob.js';
import { readWide } from '../platform/words.js';
import { Tag } from './protocol.js';

const SLOTS_PER_CALL = 65536;

export interface WrittenBlocks {
  /** Pairs of first block and length, in no order. */
  runs: number[];
  /** Where to go on, unless this was the end. */
  cursor: number | undefined;
}

/**
 * Lists the blocks whose tags have at least this generation, and those whose tags are in doubt.
 * It passes over the lines that have none, so a host with a checkpoint pays only for what is newer.
 */
export function listWritten(ftl: Ftl, minGeneration: number, cursor: number, scratch: number): WrittenBlocks {
  const { flash } = ftl;
  const { image, lines } = flash;
  const oobs = new Int32Array(image.lineSlots * Oob.words);
  const runs: number[] = [];
  let line = cursor;
  for (let budget = SLOTS_PER_CALL; line < image.lineCount && budget > 0; line++) {
    if (lines.valid[line] === 0 || lines.newestGeneration[line] < minGeneration) continue;
    const first = line * image.lineSlots;
    ftl.reader.readOobs(first, image.lineSlots, oobs);
    budget -= image.lineSlots;
    for (let index = 0; index < image.lineSlots; index++) {
      if (lines.slotState[first + index] === SlotState.invalid) continue;
      const oob = index * Oob.words;
      const trusted =
        isIntactOob(oobs, oob, image.serial) && flash.slotOf(oobs[oob + Oob.lba]) === first + index;
      if (trusted && readWide(oobs, oob + Tag.generation) < minGeneration) continue;
      const lba = trusted ? oobs[oob + Oob.lba] : ftl.reader.identify(first + index, scratch);
      if (ftl.bitmap.isPage(lba)) continue;
      if (runs.length > 0 && runs[runs.length - 2] + runs[runs.length - 1] === lba) runs[runs.length - 1]++;
      else runs.push(lba, 1);
    }
  }
  return { runs, cursor: line < image.lineCount ? line : undefined };
}
