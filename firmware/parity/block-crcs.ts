// A call for a CRC32C costs as much as the 4 KiB that it sums. CRCs are linear, so those of several
// blocks give that of the blocks end to end, or XORed together, and one call can check them all.

import { crc32c } from '@node-rs/crc32';
import { BLOCK_BYTES } from '../commands/protocol.js';

const ZEROES = new Uint8Array(BLOCK_BYTES);
const CRC_OF_ZEROES = crc32c(ZEROES) | 0;

/** For each byte of a CRC, and each value of it, what it becomes once another block has followed. */
const SHIFTS = new Int32Array(4 * 256);
for (let bit = 0; bit < 32; bit++) {
  const shifted = crc32c(ZEROES, 2 ** bit) ^ CRC_OF_ZEROES;
  for (let value = 0; value < 256; value++)
    if (value & (1 << (bit & 7))) SHIFTS[(bit >> 3) * 256 + value] ^= shifted;
}

/** The CRC of some bytes and then a block. That of no bytes is 0. */
export function appendCrc(crc: number, blockCrc: number): number {
  return (
    SHIFTS[crc & 255] ^
    SHIFTS[256 + ((crc >>> 8) & 255)] ^
    SHIFTS[512 + ((crc >>> 16) & 255)] ^
    SHIFTS[768 + (crc >>> 24)] ^
    blockCrc
  );
}

/** The CRC of the XOR of `count` blocks. */
export function crcOfXor(xoredCrcs: number, count: number): number {
  return count % 2 === 1 ? xoredCrcs : xoredCrcs ^ CRC_OF_ZEROES;
}
