// AssemblyScript. Every thread shares one memory, so there are no globals, tables or allocations.
// Lengths are multiples of 16 bytes; addresses need no alignment.

/** Unlike `copyWithin` on shared memory, this is a plain memmove at any alignment. */
export function copy(target: usize, source: usize, bytes: usize): void {
  memory.copy(target, source, bytes);
}

export function zero(target: usize, bytes: usize): void {
  memory.fill(target, 0, bytes);
}

function xorInto(target: usize, source: usize, bytes: usize): void {
  const end = target + bytes;
  for (; target + 64 <= end; target += 64, source += 64) {
    v128.store(target, v128.xor(v128.load(target), v128.load(source)));
    v128.store(target, v128.xor(v128.load(target, 16), v128.load(source, 16)), 16);
    v128.store(target, v128.xor(v128.load(target, 32), v128.load(source, 32)), 32);
    v128.store(target, v128.xor(v128.load(target, 48), v128.load(source, 48)), 48);
  }
  for (; target < end; target += 16, source += 16) {
    v128.store(target, v128.xor(v128.load(target), v128.load(source)));
  }
}

/** Each lane times `factor` in GF(2^8) modulo 0x11d, by shifting and adding. */
function multiplyLanes(lanes: v128, factor: u32): v128 {
  let product = i8x16.splat(0);
  for (; factor !== 0; factor >>= 1) {
    if (factor & 1) product = v128.xor(product, lanes);
    const overflow = v128.and(i8x16.shr_s(lanes, 7), i8x16.splat(0x1d));
    lanes = v128.xor(i8x16.add(lanes, lanes), overflow);
  }
  return product;
}

/** target += factor × source. A byte's product is the sum of its two nibbles' products. */
export function multiplyAdd(target: usize, source: usize, bytes: usize, factor: u32): void {
  if (factor === 1) {
    xorInto(target, source, bytes);
    return;
  }
  const nibbles = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  const lowProducts = multiplyLanes(nibbles, factor);
  const highProducts = multiplyLanes(i8x16.shl(nibbles, 4), factor);
  const lowMask = i8x16.splat(15);
  for (const end = target + bytes; target < end; target += 16, source += 16) {
    const input = v128.load(source);
    const low = i8x16.swizzle(lowProducts, v128.and(input, lowMask));
    const high = i8x16.swizzle(highProducts, i8x16.shr_u(input, 4));
    v128.store(target, v128.xor(v128.load(target), v128.xor(low, high)));
  }
}
