import { expect, it } from 'vitest';
import { EXPERIMENTS, runExperiment } from '../../src/lab/index.js';

it('gains by its techniques, and the baseline loses as writes become unaligned', async () => {
  const { claims } = await runExperiment('waflash', EXPERIMENTS.get('waflash')!, 1);
  const measured = Object.fromEntries(claims.map((claim) => [claim.name, claim.measured]));
  for (const load of ['random', 'mixed', 'full']) {
    expect(measured[`${load}, + compaction: more throughput`]).toBeGreaterThan(5);
    expect(measured[`${load}, + compaction: read-modify-writes`]).toBeLessThan(
      measured[`${load}, baseline: read-modify-writes`] / 2,
    );
  }
  const tails = [25, 50, 75, 100].map(
    (share) => measured[`baseline, ${share}% unaligned: p90 of reads over aligned`],
  );
  expect(tails).toEqual(tails.toSorted((a, b) => a - b));
  expect(tails[0]).toBeGreaterThan(1);
}, 600_000);
