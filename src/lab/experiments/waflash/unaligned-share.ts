import { BLOCK_BYTES, Random } from '../../../../firmware/index.js';
import type { Performance } from '../../recorder.js';
import { latencyChart } from '../../reports/charts.js';
import { arriving, generate, requestOf, type Workload } from '../../workload.js';
import type { Claim, Section } from '../experiment.js';
import { BASELINE, FILE_BYTES, measure, PAGE_BYTES, STAGES } from './testbed.js';

const PERCENTS = [0, 25, 50, 75, 100];
const READ_SHARE = 0.3;
const REQUESTS = 4000;
/** A quarter of what the channels carry while all writes are aligned. */
const REQUESTS_PER_SECOND = 20_000;

/** Every request is one page long. An unaligned write starts some sectors into a page. */
function pages(unalignedPercent: number, seed: number): Workload {
  const random = new Random(seed);
  return generate(REQUESTS * PAGE_BYTES, () => {
    const offsetBytes = random.below(FILE_BYTES / PAGE_BYTES - 1) * PAGE_BYTES;
    if (random.fraction() < READ_SHARE) return requestOf('read', offsetBytes, PAGE_BYTES);
    const sectors = random.below(100) < unalignedPercent ? 1 + random.below(PAGE_BYTES / BLOCK_BYTES - 1) : 0;
    return requestOf('write', offsetBytes + sectors * BLOCK_BYTES, PAGE_BYTES);
  });
}

export const UNALIGNED_SHARE: Section = {
  title: 'The share of unaligned writes (Figure 1)',
  notes: [
    '20,000 requests a second arrive at random, 30% of them aligned reads. An aligned write only enters the ' +
      "cache, so the ratios for writes are large. The paper's figure is for a trace on 8 KiB pages.",
  ],
  runs: 2 * PERCENTS.length,
  async measure(bench): Promise<Claim[]> {
    const claims: Claim[] = [];
    for (const [name, waflash] of [
      ['baseline', BASELINE],
      ['WAFLASH', STAGES[STAGES.length - 1][1]],
    ] as const) {
      const runs: Performance[] = [];
      for (const percent of PERCENTS)
        runs.push(
          await measure(bench, {
            waflash,
            pacing: { speed: 1 },
            workload: (seed) => arriving(pages(percent, seed), REQUESTS_PER_SECOND, ~seed),
          }),
        );
      for (const direction of ['read', 'write'] as const) {
        bench.draw(
          latencyChart(
            `${name}, ${direction}s`,
            runs.map((run, index) => [`${PERCENTS[index]}% unaligned`, run.latencyMicros[direction]]),
          ),
        );
        for (const [index, percent] of [...PERCENTS.entries()].slice(1)) {
          claims.push({
            name: `${name}, ${percent}% unaligned: p90 of ${direction}s over aligned`,
            paper: name === 'baseline' && direction === 'write' && percent === 50 ? 8 : null,
            measured: runs[index].latencyMicros[direction].p90 / runs[0].latencyMicros[direction].p90,
            unit: 'times',
          });
        }
      }
    }
    return claims;
  },
};
