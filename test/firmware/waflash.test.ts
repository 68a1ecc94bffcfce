import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BlockStatus, type Policies, PROFILES, Status, sleep } from '../../firmware/index.js';
import { BLOCK } from '../sim/world.js';
import { BenchDrive, filled } from './bench-drive.js';

const OFF = { pcLru: false, multiVersion: false, compaction: false };
const PAGE = 4 * BLOCK;
const BLOCKS = 512;
const PROFILE = { pageBytes: PAGE, slcPercent: 0, overprovisionPercent: 100, writeCacheBytes: 2 * PAGE };

/** A drive full of ones, and a way to see what some work adds to its counters. */
async function fullDrive(policies: Partial<Policies>, profile = {}) {
  const bench = await BenchDrive.create(BLOCKS, { ...PROFILE, ...profile });
  for (let lba = 0; lba < BLOCKS; lba += 64) await bench.write(lba, new Array(64).fill(filled(1)));
  await bench.flush();
  bench.policies = { ...OFF, ...policies };
  await bench.restart('process');
  const cost = async (work: () => Promise<unknown>) => {
    const before = bench.counters;
    await work();
    return Object.fromEntries(
      Object.entries(bench.counters).map(([key, value]) => [key, value - before[key]]),
    );
  };
  const write = (lba: number, count: number, byte = 2) =>
    bench.write(lba, new Array(count).fill(filled(byte)));
  const flushed = (...writes: [lba: number, count: number, byte?: number][]) =>
    cost(async () => {
      for (const run of writes) await write(...run);
      await bench.flush();
    });
  const bytes = async (lba: number, count: number) =>
    (await bench.read(lba, count)).map(({ data }) => data[0]);
  return { bench, cost, write, flushed, bytes, map: () => bench.drive.commands.ftl.flash };
}

describe('a drive that maps pages', () => {
  it('reads, merges and programs a whole page for one sector', async () => {
    const { flushed, bytes } = await fullDrive({});
    expect(await flushed([5, 1])).toMatchObject({
      readModifyWrites: 1,
      readBytes: 3 * BLOCK,
      rewrittenBytes: 3 * BLOCK,
      mainProgramBytes: PAGE,
    });
    expect(await bytes(4, 4)).toEqual([1, 2, 1, 1]);
  });

  it('reads nothing for a page that is written whole, even in pieces', async () => {
    const { flushed } = await fullDrive({});
    expect(await flushed([4, 1], [6, 2], [5, 1])).toMatchObject({ readBytes: 0, mainProgramBytes: PAGE });
  });

  it('leaves no page begun when a full disk breaks off a flush', async () => {
    const { bench, write } = await fullDrive({ multiVersion: true });
    await bench.deallocate(0, 4);
    await write(8, 3);
    bench.diskFull = true;
    expect(await bench.flush()).toBe(Status.noSpace);
    expect(bench.drive.commands.ftl.streams.map(({ filled }) => filled % 4)).toEqual([0, 0]);
  });

  it('turns 4 KiB into 64 KiB with the indirection unit of qlc, whatever the switches say', async () => {
    const { pageBytes, waflash, writeCacheBytes } = PROFILES.qlc;
    const on = { pcLru: true, multiVersion: true, compaction: true };
    const { flushed } = await fullDrive(on, { pageBytes, waflash, writeCacheBytes });
    expect(await flushed([15, 2])).toMatchObject({ readModifyWrites: 2, mainProgramBytes: 16 * 2 * BLOCK });
  });

  it('loses its write cache with the power', async () => {
    const { bench, write, bytes } = await fullDrive({});
    await write(5, 1);
    expect(await bytes(5, 1)).toEqual([2]);
    expect(bench.drive.cutPower(1)).toBe(BLOCK);
    await bench.restart('process');
    expect(await bytes(5, 1)).toEqual([1]);
  });
});

describe('PC-LRU', () => {
  /** One sector, then many full pages. Slow dies stay congested; instant ones are always idle. */
  async function behindFullPages(pcLru: boolean, programMicros: number) {
    const { cost, write } = await fullDrive({ pcLru }, { programMicros, transferMicros: 0, readMicros: 0 });
    await write(64, 64);
    return cost(async () => {
      await write(1, 1);
      await write(128, 32);
    });
  }

  it('keeps a partial page under congestion, where plain LRU reads for it', async () => {
    expect(await behindFullPages(false, 1e5)).toMatchObject({ readModifyWrites: 1, deferredEvictions: 0 });
    const { readModifyWrites, deferredEvictions } = await behindFullPages(true, 1e5);
    expect([readModifyWrites, deferredEvictions > 0]).toEqual([0, true]);
  });

  it('evicts the oldest page while the chip is idle', async () => {
    expect(await behindFullPages(true, 0)).toMatchObject({ readModifyWrites: 1, deferredEvictions: 0 });
  });
});

describe('MV-FTL', () => {
  it('writes most of a page with no read, and reads only the versions that it needs', async () => {
    const { bench, flushed, bytes, map } = await fullDrive({ multiVersion: true });
    expect(await flushed([5, 3])).toMatchObject({ readBytes: 0, versionWrites: 1, mainProgramBytes: PAGE });
    await bench.restart();
    const pagesOf = (lbas: number[]) => new Set(lbas.map((lba) => map().pageOf(map().slotOf(lba)))).size;
    expect([pagesOf([5, 6, 7]), pagesOf([4, 5, 6, 7])]).toEqual([1, 2]);
    expect(await bytes(4, 4)).toEqual([1, 2, 2, 2]);
  });

  it('leaves half a page or less to a read-modify-write', async () => {
    const { flushed } = await fullDrive({ multiVersion: true });
    expect(await flushed([4, 2])).toMatchObject({ readModifyWrites: 1, versionWrites: 0 });
  });

  it('drops all versions at a full write, and merges rather than make a third', async () => {
    const { flushed, map, bytes } = await fullDrive({ multiVersion: true, compaction: true });
    await flushed([5, 3], [8, 1]);
    expect(map().extraVersions).toBe(2);
    expect(await flushed([4, 4], [9, 1, 3])).toMatchObject({ readModifyWrites: 1 });
    expect(map().extraVersions).toBe(0);
    expect(await bytes(8, 4)).toEqual([2, 3, 1, 1]);
  });

  it('merges in idle time', async () => {
    const { bench, cost, flushed, map, bytes } = await fullDrive({ multiVersion: true });
    await flushed([5, 3], [8, 3]);
    expect(await cost(() => bench.run(sleep(bench.scheduler, 1e6)))).toMatchObject({
      versionMerges: 2,
      mergedBytes: 2 * PAGE,
    });
    expect([map().extraVersions, await bytes(4, 8)]).toEqual([0, [1, 2, 2, 2, 2, 2, 2, 1]]);
  });

  it('keeps to its limit of versions on a congested drive, where GC merges them', async () => {
    const { bench, write, map } = await fullDrive(
      { multiVersion: true, compaction: true },
      { programMicros: 1e5 },
    );
    let most = 0;
    for (let count = 0; count < 1500; count++) {
      await write(bench.random.below(BLOCKS - 3), 1 + bench.random.below(3));
      most = Math.max(most, map().extraVersions);
    }
    expect(most).toBe(bench.drive.commands.ftl.versions.limit);
    expect(bench.counters.versionMerges * PAGE).toBeGreaterThan(bench.counters.mergedBytes);
  });
});

describe('compaction', () => {
  it("puts small parts of four pages into one, and is not misled by the paper's marker in the data", async () => {
    const { bench, flushed, bytes } = await fullDrive({ compaction: true });
    expect(await flushed([0, 1, 0xff], [5, 1, 0xff], [10, 1, 0xff], [15, 1, 0xff])).toMatchObject({
      readBytes: 0,
      compactedPages: 1,
      mainProgramBytes: PAGE,
    });
    await flushed([16, 4, 0xff]);
    await bench.restart();
    expect(await bytes(0, 20)).toEqual(
      [...Array(20).keys()].map((lba) => (lba % 5 === 0 || lba > 15 ? 0xff : 1)),
    );
  });
});

describe('every combination of the switches', () => {
  const SIZE = 90;
  const step = fc.record({
    kind: fc.constantFrom(...new Array(10).fill('write'), 'transient', 'trim', 'read', 'cut', 'idle'),
    lba: fc.nat(SIZE - 1),
    count: fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 12 })),
  });
  const shape = fc.record({
    pageBytes: fc.constantFrom(2 * BLOCK, 4 * BLOCK, 8 * BLOCK),
    slcPercent: fc.constantFrom(0, 20),
    overprovisionPercent: fc.constantFrom(2, 100),
  });

  it.each([...Array(8).keys()])('behaves as a plain buffer: %i', async (bits) => {
    const script = fc.array(step, { minLength: 150, maxLength: 200 });
    const property = fc.asyncProperty(shape, script, async (profile, steps) => {
      const bench = new BenchDrive(SIZE, { ...PROFILE, ...profile });
      bench.policies = { pcLru: (bits & 1) > 0, multiVersion: (bits & 2) > 0, compaction: (bits & 4) > 0 };
      bench.powerOn();
      await bench.run(bench.drive.format(bench.medium, bench.header));
      const model = new Array(SIZE).fill(0);
      const check = async (lba: number, count: number) => {
        const found = (await bench.read(lba, count)).map(({ status, coded, matchesGuard }) =>
          status === BlockStatus.unmapped ? 0 : matchesGuard && coded[0],
        );
        expect(found).toEqual(model.slice(lba, lba + count));
      };
      for (const [index, { kind, lba, count: wanted }] of steps.entries()) {
        const count = Math.min(wanted, SIZE - lba);
        if (kind === 'read') await check(lba, count);
        else if (kind === 'idle') await bench.run(sleep(bench.scheduler, 3e5));
        else if (kind === 'cut') await bench.flush().then(() => bench.restart());
        else if (kind === 'trim')
          await bench.deallocate(lba, count).then(() => model.fill(0, lba, lba + count));
        else {
          model.fill(index + 1, lba, lba + count);
          await bench.write(
            lba,
            new Array(count).fill({ ...filled(index), coded: [index + 1] }),
            kind === 'transient',
          );
        }
      }
      await check(0, SIZE / 2);
      await check(SIZE / 2, SIZE / 2);
    });
    await fc.assert(property, { seed: bits, numRuns: 6, endOnFailure: true });
  });
});
