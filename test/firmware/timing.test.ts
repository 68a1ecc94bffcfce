import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type Geometry, PROFILES, type Profile, profileSchema } from '../../firmware/index.js';
import { FlashTiming } from '../../firmware/nand/timing.js';

// Two channels of two dies. Page n is on die n % 4 and channel n % 2. Slots 0 to 39 are SLC.
const PROFILE: Profile = {
  ...PROFILES.default,
  channels: 2,
  diesPerChannel: 2,
  pagesPerBlock: 10,
  pageBytes: 4096,
  readUnitBytes: 4096,
  readMicros: 50,
  programMicros: 500,
  eraseMicros: 3000,
  slcReadMicros: 20,
  slcProgramMicros: 100,
  slcEraseMicros: 1000,
  transferMicros: 10,
  xorMicros: 20,
  linkMegabytesPerSecond: 1024,
  evictionTakesTime: true,
};
const GEOMETRY: Geometry = {
  commandSet: 'block',
  partitions: 1,
  extraStreams: 0,
  spareBlocks: 0,
  capacityBlocks: 100,
  dies: 4,
  pagesPerBlock: 10,
  slotsPerPage: 1,
  slcLines: 1,
  mainLines: 8,
};
const MAIN = 40;

function model(profile: Partial<Profile> = {}, geometry: Partial<Geometry> = {}) {
  const timing = new FlashTiming({ ...PROFILE, ...profile }, { ...GEOMETRY, ...geometry });
  const command = (now: number, ...stages: (() => void)[]) => {
    timing.begin(now);
    for (const stage of stages) {
      stage();
      timing.nextStage();
    }
    return timing.endMicros;
  };
  const read = (now: number, slot: number, count = 1) => command(now, () => timing.read(slot, count));
  const program = (now: number, slot: number) => {
    timing.begin(now);
    return timing.program(slot);
  };
  return { timing, command, read, program };
}

describe('dies and channels', () => {
  it('take the time of their kind of flash, and the transfer', () => {
    expect(model().read(1000, MAIN)).toBe(1000 + 50 + 10);
    expect(model().read(1000, MAIN - 1)).toBe(1000 + 20 + 10);
    expect(model().program(1000, MAIN)).toBe(1000 + 10 + 500);
    expect(model().program(1000, 0)).toBe(1000 + 10 + 100);
  });

  it('read in parallel, and take turns on a channel', () => {
    expect(model().read(0, MAIN, 2)).toBe(50 + 10);
    expect(model().read(0, MAIN, 4)).toBe(50 + 2 * 10);
    expect(model({ transferMicros: 0 }).read(0, MAIN, 12)).toBe(3 * 50);
  });

  it('program in parallel, once the page has crossed the channel', () => {
    const { program, timing } = model();
    expect([0, 1, 2, 3, 4].map((page) => program(0, MAIN + page))).toEqual([510, 510, 520, 520, 1020]);
    expect(timing.programmedMicros).toBe(1020);
  });

  it('start at the later of their next free time and the arrival', () => {
    const { program, read } = model();
    program(0, MAIN);
    expect(read(100, MAIN + 4)).toBe(510 + 60);
    expect(read(100, MAIN + 1)).toBe(100 + 60);
    expect(read(9000, MAIN + 4)).toBe(9000 + 60);
  });

  it('move only the read units that are wanted of a large page', () => {
    const large = (readUnitBytes: number) =>
      model({ pageBytes: 16384, readUnitBytes, transferMicros: 40 }, { slotsPerPage: 4, slcLines: 0 });
    expect(large(4096).read(0, 1)).toBe(50 + 10);
    expect(large(8192).read(0, 0, 3)).toBe(50 + 40);
    expect(large(16384).read(0, 1)).toBe(50 + 40);
    const { timing, command } = large(4096);
    expect(command(0, () => [0, 2].map((slot) => timing.read(slot, 1)))).toBe(50 + 2 * 10);
  });

  it('never serve more than their time allows, nor anything faster than an idle drive', () => {
    const operations = fc.array(fc.tuple(fc.nat(200), fc.nat(39), fc.boolean()), { minLength: 1 });
    fc.assert(
      fc.property(operations, (list) => {
        const { read, program } = model();
        const busy = [0, 0, 0, 0];
        let now = 0;
        for (const [gap, page, reads] of list) {
          now += gap;
          const micros = reads ? 60 : 510;
          busy[page % 4] += micros;
          const end = (reads ? read : program)(now, MAIN + page);
          expect(end).toBeGreaterThanOrEqual(Math.max(now + micros, busy[page % 4]));
        }
      }),
      { seed: 1 },
    );
  });
});

describe('an erase', () => {
  const readAfterErase = (line: number, ...settings: Parameters<typeof model>) => {
    const { timing, command, read } = model(...settings);
    command(0, () => timing.eraseLine(line));
    return read(0, MAIN + 3) - 60;
  };

  it('holds up every die', () => expect([readAfterErase(0), readAfterErase(1)]).toEqual([1000, 3000]));

  it('shrinks with the block', () => expect(readAfterErase(1, { pagesPerBlock: 40 })).toBe(3000 / 4));

  it('of SLC is free where eviction is', () => {
    expect([0, 1].map((line) => readAfterErase(line, { evictionTakesTime: false }))).toEqual([0, 3000]);
  });
});

describe('the link', () => {
  it('carries one transfer at a time in each direction', () => {
    const { timing, command } = model();
    expect(command(0, () => timing.receive(4096))).toBe(4);
    expect(command(1, () => timing.receive(8192))).toBe(4 + 8);
    expect(command(1, () => timing.send(4096))).toBe(1 + 4);
    expect(command(100, () => timing.receive(4096))).toBe(104);
  });

  it('lets a quick read pass one that waits for its die', () => {
    const { timing, command, program } = model({ transferMicros: 0 });
    const read = (slot: number) =>
      command(
        0,
        () => timing.read(slot, 1),
        () => timing.send(4096),
      );
    program(0, MAIN);
    expect([read(MAIN), read(MAIN + 1), read(MAIN + 2)]).toEqual([500 + 50 + 4, 50 + 4, 50 + 4 + 4]);
  });
});

it('converts by reading, then computing, then programming, with one XOR engine', () => {
  const { timing, command } = model({ transferMicros: 0 });
  const convert = (slot: number) => {
    command(
      0,
      () => timing.read(slot, 1),
      () => timing.computeParity(65536),
    );
    return timing.program(MAIN + slot + 2);
  };
  expect([convert(0), convert(1)]).toEqual([20 + 20 + 500, 20 + 2 * 20 + 500]);
});

it.each(Object.entries(PROFILES))('the profile %s is valid, and knows its name', (name, profile) => {
  expect(profileSchema.parse(profile)).toEqual({ ...profile, name });
});
