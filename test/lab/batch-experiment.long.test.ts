import { expect, it } from 'vitest';
import { BATCH } from '../../src/lab/experiments/batch/index.js';
import { runExperiment } from '../../src/lab/index.js';

it('has the batch drive ahead of the host log, with no more flash', { timeout: 900_000 }, async () => {
  const { claims } = await runExperiment('batch', BATCH, 1);
  const measured = (pattern: RegExp) =>
    claims.filter(({ name }) => pattern.test(name)).map((c) => c.measured);
  const [hostLogFlash, batchFlash] = measured(/^flash/);
  expect(batchFlash).toBeLessThanOrEqual(hostLogFlash);
  const gains = measured(/is (higher|lower) by/);
  expect(gains).toHaveLength(18);
  for (const gain of gains) expect(gain).toBeGreaterThan(1);
  for (const share of measured(/over the link.*batch drive/)) expect(share).toBeLessThanOrEqual(1);
  for (const overhead of measured(/GC overhead.*: batch drive/)) expect(overhead).toBeGreaterThan(0);
});
