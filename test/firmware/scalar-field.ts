/** GF(2^8) modulo 0x11d, bit by bit: the reference for the tables and the SIMD kernels. */
export function multiply(a: number, b: number) {
  let product = 0;
  for (let bit = 7; bit >= 0; bit--) {
    product = (product << 1) ^ (product & 0x80 ? 0x11d : 0);
    if (b & (1 << bit)) product ^= a;
  }
  return product;
}

export function weightedSum(sources: Uint8Array[], factors: readonly number[]) {
  return sources[0].map((_, at) =>
    sources.reduce((sum, source, index) => sum ^ multiply(source[at], factors[index]), 0),
  );
}
