import { describe, expect, it } from 'vitest';
import { BlockStatus, bytesOf, Status } from '../../firmware/index.js';
import { parityFactor } from '../../firmware/parity/reed-solomon.js';
import { BLOCK } from '../sim/world.js';
import { BenchDrive } from './bench-drive.js';
import { weightedSum } from './scalar-field.js';

const [SRC, DST, CHUNK, NUM] = [8, 40, 2, 3];

async function driveWithHero() {
  const bench = await BenchDrive.create(64);
  const blocks = Array.from({ length: CHUNK * NUM }, () => ({
    data: new Uint8Array(BLOCK).map(() => bench.random.below(256)),
    coded: Array.from({ length: 6 }, () => bench.random.word() | 0),
  }));
  await bench.write(SRC, blocks, true);
  return { bench, blocks };
}

describe('the convert command', () => {
  it.each([0, 1, 2, 3])(
    'writes parity %i over data and tags, durably, and drops the source',
    async (ptype) => {
      const { bench, blocks } = await driveWithHero();
      const receivedBytes = bench.counters.receivedBytes;
      expect(await bench.convert(SRC, DST, CHUNK, NUM, ptype)).toBe(Status.ok);
      expect(bench.counters).toMatchObject({ receivedBytes, parityBytes: CHUNK * BLOCK });
      expect((await bench.read(SRC, CHUNK * NUM)).map(({ status }) => status)).toEqual(
        blocks.map(() => BlockStatus.unmapped),
      );

      await bench.restart();
      const factors = [0, 1, 2].map((chunk) => parityFactor(ptype, chunk));
      for (const [row, parity] of (await bench.read(DST, CHUNK)).entries()) {
        const sources = blocks.filter((_, index) => index % CHUNK === row);
        expect(parity).toMatchObject({ status: BlockStatus.ok, matchesGuard: true });
        expect(parity.data).toEqual(
          weightedSum(
            sources.map(({ data }) => data),
            factors,
          ),
        );
        expect(bytesOf(Int32Array.from(parity.coded))).toEqual(
          weightedSum(
            sources.map(({ coded }) => bytesOf(Int32Array.from(coded))),
            factors,
          ),
        );
      }
    },
  );

  it.each([
    ['missing', (bench) => bench.deallocate(SRC + 3, 1)],
    ['of another generation', (bench, blocks) => bench.write(SRC + 3, [{ ...blocks[3], generation: 2 }])],
    ['rotten', (bench) => bench.drive.injectFaults({ seed: 1, rotBlocks: 1 }, 0)],
    ['unreadable', (bench) => bench.drive.injectFaults({ seed: 1, unreadableBlocks: 1 }, 0)],
  ])('refuses a source block that is %s, and keeps the rest', async (_, spoil) => {
    const { bench, blocks } = await driveWithHero();
    await spoil(bench, blocks);
    expect(await bench.convert(SRC, DST, CHUNK, NUM, 0)).toBe(Status.badSource);
    expect((await bench.read(DST))[0].status).toBe(BlockStatus.unmapped);
    const kept = (await bench.read(SRC, CHUNK * NUM)).filter(({ status }) => status !== BlockStatus.unmapped);
    expect(kept.length).toBeGreaterThanOrEqual(CHUNK * NUM - 1);
  });
});
