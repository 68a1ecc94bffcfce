import { BLOCK_BYTES } from '../../firmware/index.js';

export const NO_ROOM = -1;

function sizeClass(lengthBytes: number): number {
  return 32 - Math.clz32(Math.ceil(lengthBytes / BLOCK_BYTES) - 1);
}

/** Room for the payloads in flight, all zeroes. Each needs its own, since the engine checks what it read in place. */
export class Payloads {
  /** By size class: powers of two, in blocks. */
  private free: number[][] = [];
  private usedBytes = 0;
  private taken = 0;

  constructor(private readonly area: Uint8Array) {}

  /** An address, or `NO_ROOM` until more has been given back. */
  take(lengthBytes: number): number {
    const size = sizeClass(lengthBytes);
    const address = this.free[size]?.pop() ?? this.carve(BLOCK_BYTES * 2 ** size);
    if (address !== NO_ROOM) this.taken++;
    return address;
  }

  give(address: number, lengthBytes: number): void {
    const size = sizeClass(lengthBytes);
    this.free[size] ??= [];
    this.free[size].push(address);
    this.taken--;
  }

  private carve(bytes: number): number {
    const { area } = this;
    if (this.usedBytes + bytes > area.length) {
      if (this.taken > 0) return NO_ROOM;
      this.free = [];
      this.usedBytes = 0;
    }
    this.usedBytes += bytes;
    return area.byteOffset + this.usedBytes - bytes;
  }
}
