/** A broken invariant stops the process: nothing catches this to turn it into an I/O error. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${invariant}`);
}
