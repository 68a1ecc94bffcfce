import { expect, it } from 'vitest';
import { EXPERIMENTS, experimentHtml, runExperiment } from '../../src/lab/index.js';

it('holds its rate with the planned groups, slows down with too few, and shortens the read tail', async () => {
  const result = await runExperiment('swan', EXPERIMENTS.get('swan')!, 1);
  const measured = Object.fromEntries(result.claims.map((claim) => [claim.name, claim.measured]));
  expect(measured['SWAN: gcMovedWhileFrontBytes']).toBe(0);
  expect(measured['SWAN: steady state over empty']).toBeGreaterThan(90);
  expect(measured["SWAN: moved by the drives' own GC"]).toBeLessThan(1);
  expect(measured['SWAN, 2 groups: steady state over empty']).toBeLessThan(60);
  expect(measured['Log-RAID: steady state over empty']).toBeLessThan(60);
  expect(measured['SWAN 2+1: read latency, p99']).toBeLessThan(measured['Log-RAID 2+1: read latency, p99']);
  expect(experimentHtml(result)).toContain('stripe: writes to each drive');
}, 600_000);
