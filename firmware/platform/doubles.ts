/**
 * Makes V8 store these counters as doubles from the start. It would otherwise change their layout as each
 * passes 2^31, and throw away the compiled data path every time.
 */
export function asDoubles<T extends object>(zeroes: T): T {
  const counters = zeroes as Record<string, number>;
  for (const key of Object.keys(counters)) {
    counters[key] = 0.5;
    counters[key] = 0;
  }
  return zeroes;
}
