import fc from 'fast-check';
import { BLOCK } from './rig.js';

/** Ranges of a volume of this size: tiny and large ones, half of them on block boundaries. */
export function spansWithin(sizeBytes: number) {
  return fc
    .tuple(
      fc.nat(sizeBytes - 1),
      fc.oneof(fc.nat(600), fc.nat(5 * BLOCK), fc.nat(sizeBytes / 2)),
      fc.boolean(),
    )
    .map(([offset, more, aligned]) => {
      const start = aligned ? offset - (offset % BLOCK) : offset;
      const length = aligned ? more - (more % BLOCK) + BLOCK : more + 1;
      return { offsetBytes: start, lengthBytes: Math.min(length, sizeBytes - start) };
    });
}
