import { mappedBlocks } from '../nand/geometry.js';
import { Flash } from './flash.js';

/** Flash whose whole map is in DRAM, and is rebuilt from the OOBs at each start. */
export class ResidentMap extends Flash {
  /** Slot + 1, so that untouched memory means unmapped. */
  private readonly map = new Int32Array(mappedBlocks(this.image.geometry.capacityBlocks));

  get mappedBlocks(): number {
    return this.map.length;
  }

  slotOf(lba: number): number {
    return this.map[lba] - 1;
  }

  lbaOf(slot: number): number {
    return this.map.indexOf(slot + 1);
  }

  /** Writes a bit for each of these blocks, set if it is unmapped. Most syncs do this, so it has no branches. */
  markUnmapped(firstLba: number, count: number, address: number): void {
    const { map } = this;
    for (let done = 0; done < count; done += 32) {
      let bits = 0;
      for (let bit = Math.min(32, count - done) - 1; bit >= 0; bit--) {
        bits = (bits << 1) | ((map[firstLba + done + bit] - 1) >>> 31);
      }
      this.memory.words[(address >> 2) + (done >> 5)] = bits;
    }
  }

  protected setSlot(lba: number, slot: number): void {
    this.map[lba] = slot + 1;
  }
}
