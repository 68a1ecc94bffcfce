import type { Flash } from '../ftl/flash.js';
import { oobWord, SLOT_BYTES } from '../nand/oob.js';
import { copyWords } from '../platform/words.js';
import { BLOCK_BYTES, Tag } from './protocol.js';

/** The end of a read: slot images cross the link, as data and tag records. */
export function sendToHost(
  { memory, counters, timing }: Flash,
  slotImages: number,
  statuses: Uint8Array,
  blocks: number,
  data: number,
  tags: number,
): void {
  for (let index = 0; index < blocks; index++) {
    const slotImage = slotImages + index * SLOT_BYTES;
    const tagWord = (tags >> 2) + index * Tag.words;
    memory.copy(data + index * BLOCK_BYTES, slotImage, BLOCK_BYTES);
    copyWords(memory.words, tagWord, memory.words, oobWord(slotImage), Tag.storedWords);
    memory.words[tagWord + Tag.status] = statuses[index];
  }
  counters.sentBytes += blocks * BLOCK_BYTES;
  timing?.nextStage();
  timing?.send(blocks * BLOCK_BYTES);
}
