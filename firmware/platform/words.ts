// Small records are arrays of little-endian 32-bit words.

const WORD_RANGE = 2 ** 32;

/** A counter of up to 53 bits in two words, low word first. */
export function readWide(words: Int32Array, at: number): number {
  return (words[at] >>> 0) + (words[at + 1] & 0x1fffff) * WORD_RANGE;
}

export function writeWide(words: Int32Array, at: number, value: number): void {
  words[at] = value;
  words[at + 1] = value / WORD_RANGE;
}

/**
 * The checksum of a small record, where a call out to CRC32C would cost more than the sum.
 * Each step is a bijection, so a change to any one word always shows. With a salt other than
 * zero, a record of zeroes does not sum to zero.
 */
export function hashWords(words: Int32Array, at: number, count: number, salt: number): number {
  let hash = salt;
  for (let index = at; index < at + count; index++) {
    hash = Math.imul(hash ^ words[index], 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

export function copyWords(
  target: Int32Array,
  to: number,
  source: Int32Array,
  from: number,
  count: number,
): void {
  for (let index = 0; index < count; index++) target[to + index] = source[from + index];
}

export function bytesOf(words: ArrayBufferView): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}
