import { type Flash, UNMAPPED } from '../ftl/flash.js';
import type { Random } from '../platform/random.js';
import { BLOCK_BYTES } from './protocol.js';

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
export function rotBlocks(flash: Flash, firstLba: number, count: number, random: Random): number {
  const { image } = flash;
  const slots = pickSlots(flash, firstLba, count, random);
  const byte = new Uint8Array(1);
  for (const slot of slots) {
    const position = image.positionOf(slot) + random.below(BLOCK_BYTES);
    image.medium.read(byte, 0, 1, position);
    byte[0] ^= 1 << random.below(8);
    image.medium.write(byte, 0, 1, position);
  }
  return slots.length;
}

export function makeUnreadable(flash: Flash, firstLba: number, count: number, random: Random): void {
  for (const slot of pickSlots(flash, firstLba, count, random)) flash.unreadable.add(slot);
}
