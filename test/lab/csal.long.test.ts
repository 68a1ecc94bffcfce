import { beforeAll, expect, it } from 'vitest';
import { EXPERIMENTS, type ExperimentResult, runExperiment } from '../../src/lab/index.js';

const WORKLOADS = ['uniform', 'Zipf 0.8', 'Zipf 1.2', 'sequential'];
const BACKENDS = ['CSAL on block QLC', 'CSAL on zones'];
const progress: number[] = [];
let result: ExperimentResult;

beforeAll(async () => {
  result = await runExperiment('csal', EXPERIMENTS.get('csal')!, 1, (fraction) => progress.push(fraction));
}, 900_000);

function measured(...parts: string[]): number {
  return result.claims.find(({ name }) => name === parts.join(', '))!.measured;
}

it('shows the indirection unit on raw QLC, and not behind CSAL', () => {
  for (const kib of [4, 16, 64]) {
    expect(measured('device-level WA', 'uniform', `${kib} KiB`, 'raw QLC') / (64 / kib)).toBeCloseTo(1, 0.8);
    for (const workload of WORKLOADS)
      for (const system of BACKENDS)
        expect(measured('device-level WA', workload, `${kib} KiB`, system)).toBeLessThan(1.1);
  }
});

it('has CSAL ahead at 4 KiB under every workload', () => {
  for (const workload of WORKLOADS)
    for (const system of BACKENDS)
      expect(measured('throughput', workload, '4 KiB', system)).toBeGreaterThan(
        measured('throughput', workload, '4 KiB', 'raw QLC'),
      );
});

it('writes less to the zones the more skewed the writes are', () => {
  const [uniform, mild, heavy] = WORKLOADS.map((workload) =>
    measured('QLC bytes per byte written', workload, '4 KiB', 'CSAL on zones'),
  );
  expect(mild).toBeLessThan(uniform);
  expect(heavy).toBeLessThan(mild);
});

it('gains by isolation where lifetimes differ and the spare area is the same', () => {
  const nandLevel = (system: string) => measured('NAND-level WA', 'half sequential', system);
  expect(nandLevel('CSAL on zones')).toBeLessThan(nandLevel('mixed zones, same spare area'));
});

it('counts its runs rightly', () => {
  expect(progress.indexOf(1)).toBe(progress.length - 1);
});
