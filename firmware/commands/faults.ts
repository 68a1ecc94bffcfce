import { type Flash, UNMAPPED } from '../ftl/flash.js';
import type { Ftl } from '../ftl/ftl.js';
import { SLOT_BYTES } from '../nand/oob.js';
import type { Random } from '../platform/random.js';
import { BLOCK_BYTES } from './protocol.js';

const SECTOR_BYTES = 512;
/** The slots that are on their way to flash when the power goes. */
const IN_FLIGHT_SLOTS = 4;

/** Up to `count` slots, drawn evenly from those of the host's blocks from `firstLba` on. */
function pickSlots(flash: Flash, firstLba: number, count: number, random: Random): number[] {
  const picked: number[] = [];
  let seen = 0;
  for (let lba = firstLba; lba < flash.image.geometry.capacityBlocks && count > 0; lba++) {
    const slot = flash.slotOf(lba);
    if (slot === UNMAPPED) continue;
    const place = seen++ < count ? picked.length : random.below(seen);
    if (place < count) picked[place] = slot;
  }
  return picked;
}

/** Flips one bit of each block in the file itself. Returns how many there were to damage. */
export function rotBlocks(ftl: Ftl, firstLba: number, count: number, random: Random): number {
  const { image } = ftl.flash;
  for (const stream of ftl.streams) stream.drain();
  const slots = pickSlots(ftl.flash, firstLba, count, random);
  const byte = new Uint8Array(1);
  for (const slot of slots) {
    const position = image.positionOf(slot) + random.below(BLOCK_BYTES);
    image.medium.read(byte, 0, 1, position);
    byte[0] ^= 1 << random.below(8);
    image.medium.write(byte, 0, 1, position);
  }
  return slots.length;
}

export function makeUnreadable(ftl: Ftl, firstLba: number, count: number, random: Random): void {
  for (const slot of pickSlots(ftl.flash, firstLba, count, random)) ftl.flash.unreadable.add(slot);
}

/**
 * The power goes while each buffer is being programmed: its first slots arrive, the next few are torn
 * by sector, and the rest are lost. Returns the bytes that did not arrive whole.
 */
export function tearBuffers(ftl: Ftl, random: Random): number {
  const { image, memory } = ftl.flash;
  let droppedBytes = 0;
  for (const stream of ftl.streams.filter(({ bufferedSlots }) => bufferedSlots > 0)) {
    const whole = random.below(stream.bufferedSlots);
    const start = image.positionOf(stream.firstBufferedSlot);
    const tornEnd = start + Math.min(stream.bufferedSlots, whole + IN_FLIGHT_SLOTS) * SLOT_BYTES;
    image.medium.write(memory.bytes, stream.buffer, whole * SLOT_BYTES, start);
    for (let position = start + whole * SLOT_BYTES; position < tornEnd; ) {
      const next = Math.min(tornEnd, position - (position % SECTOR_BYTES) + SECTOR_BYTES);
      if (random.below(2) === 0) {
        image.medium.write(memory.bytes, stream.buffer + position - start, next - position, position);
      }
      position = next;
    }
    droppedBytes += (stream.bufferedSlots - whole) * BLOCK_BYTES;
  }
  return droppedBytes;
}
