import fc from 'fast-check';
import { expect, it } from 'vitest';
import { newHistogram } from '../../src/io/host-stats.js';
import { LatencyTally } from '../../src/io/latency-tally.js';

const micros = fc.integer({ min: 1, max: 33 }).chain((bits) => fc.maxSafeNat().map((n) => n % 2 ** bits));

it('a tally of latencies gives the percentiles that its histogram would have given', () => {
  const property = fc.property(fc.array(fc.array(micros), { minLength: 1 }), (spells) => {
    const plain = newHistogram();
    const tally = new LatencyTally(newHistogram());
    for (const values of spells) {
      for (const value of values) {
        plain.recordValue(value);
        tally.record(value);
      }
      const settled = tally.settle();
      expect(settled.totalCount).toBe(plain.totalCount);
      for (const percentile of [1, 25, 50, 90, 99, 100])
        expect(settled.getValueAtPercentile(percentile)).toBe(plain.getValueAtPercentile(percentile));
    }
  });
  fc.assert(property, { seed: 1 });
});
