import { crc32c } from '@node-rs/crc32';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Memory, Random } from '../../firmware/index.js';
import { appendCrc, crcOfXor } from '../../firmware/parity/block-crcs.js';
import { parityFactor, solveFactors } from '../../firmware/parity/reed-solomon.js';
import { multiply, weightedSum } from './scalar-field.js';

const range = (count: number) => Array.from({ length: count }, (_, index) => index);

function* subsets(items: number[], size: number): Generator<number[]> {
  if (size === 0) yield [];
  for (let first = 0; size > 0 && first <= items.length - size; first++) {
    for (const rest of subsets(items.slice(first + 1), size - 1)) yield [items[first], ...rest];
  }
}

describe('the SIMD kernels', () => {
  const memory = Memory.create(2 ** 20);
  const base = memory.allocate(2 ** 16);

  it('multiply every byte by every factor as the scalar reference does', () => {
    memory.bytes.set(range(256), base + 256);
    for (const factor of range(256)) {
      memory.zero(base, 256);
      memory.multiplyAdd(base, base + 256, 256, factor);
      expect([...memory.bytes.subarray(base, base + 256)]).toEqual(
        range(256).map((byte) => multiply(byte, factor)),
      );
    }
  });

  it('add at any alignment and length, and touch nothing else', () => {
    const bytes = fc.uint8Array({ minLength: 1024, maxLength: 1024 });
    const factor = fc.oneof(fc.constant(1), fc.nat(255));
    fc.assert(
      fc.property(bytes, fc.nat(63), fc.nat(63), fc.nat(27), factor, (before, to, from, vectors, factor) => {
        memory.bytes.set(before, base);
        memory.multiplyAdd(base + to, base + 512 + from, 16 * vectors, factor);
        const expected = before.map((byte, at) =>
          at >= to && at < to + 16 * vectors ? byte ^ multiply(before[512 + from + at - to], factor) : byte,
        );
        expect(memory.bytes.slice(base, base + 1024)).toEqual(expected);
      }),
      { seed: 1 },
    );
  });
});

describe('the CRCs of blocks', () => {
  it.each([1, 2, 3, 4, 7])('give those of %i blocks end to end, and XORed', (count) => {
    const random = new Random(count);
    const blocks = range(count).map(() => new Uint8Array(4096).map(() => random.below(256)));
    const crcs = blocks.map((block) => crc32c(block) | 0);
    expect(crcs.reduce(appendCrc, 0)).toBe(crc32c(Buffer.concat(blocks)) | 0);
    const xored = crcs.reduce((a, b) => a ^ b);
    expect(crcOfXor(xored, count)).toBe(crc32c(weightedSum(blocks, new Array(count).fill(1))) | 0);
  });
});

describe('the Reed-Solomon code', () => {
  it('has XOR as its first parity', () => {
    expect(range(16).map((chunk) => parityFactor(0, chunk))).toEqual(new Array(16).fill(1));
  });

  // Any smaller layout's matrix is a corner of this one's.
  it.each([
    [16, 4],
    [1, 4],
    [5, 3],
  ])('solves every loss of m chunks of %i+%i', (k, m) => {
    const random = new Random(k);
    const data = range(k).map(() => Uint8Array.from(range(4), () => random.below(256)));
    const parities = range(m).map((ptype) =>
      weightedSum(
        data,
        range(k).map((chunk) => parityFactor(ptype, chunk)),
      ),
    );
    const chunks = [...data, ...parities];
    for (const lost of subsets(range(k + m), m)) {
      const sources = range(k + m).filter((chunk) => !lost.includes(chunk));
      const solved = weightedSum(
        sources.map((chunk) => chunks[chunk]),
        solveFactors(sources, lost[0]),
      );
      expect(`${solved}`).toBe(`${chunks[lost[0]]}`);
    }
  });
});
