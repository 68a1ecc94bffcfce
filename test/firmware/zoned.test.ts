import { describe, expect, it, vi } from 'vitest';
import {
  BlockStatus,
  CONVENTIONAL_BLOCKS,
  Opcode,
  planZonedGeometry,
  Status,
  Tag,
  ZoneDescriptor,
  ZoneState,
} from '../../firmware/index.js';
import { ZoneTable } from '../../firmware/zoned/zone-table.js';
import { BLOCK } from '../sim/world.js';
import { BenchDrive, filled } from './bench-drive.js';

const ZONE_BLOCKS = 16;
const ZONES = 12;
const OPEN_ZONES = 3;

const start = (zone: number) => CONVENTIONAL_BLOCKS + zone * ZONE_BLOCKS;
const blocksOf = (count: number, byte: number) => Array.from({ length: count }, () => filled(byte));

class ZonedDrive extends BenchDrive {
  static async make(seed = 1) {
    const profile = {
      channels: 4,
      pageBytes: 2 * BLOCK,
      slcPercent: 0,
      mapsPages: false,
      maxOpenZones: OPEN_ZONES,
    };
    const bench = new ZonedDrive(64, profile, seed);
    bench.header.geometry = planZonedGeometry(bench.header.profile, ZONES, ZONE_BLOCKS);
    bench.powerOn();
    await bench.run(bench.drive.format(bench.medium, bench.header));
    return bench;
  }

  get memory() {
    return this.drive.environment.memory;
  }

  reset(zone: number) {
    return this.command(Opcode.zoneReset, start(zone));
  }

  finish(zone: number) {
    return this.command(Opcode.zoneFinish, start(zone));
  }

  async append(lba: number, byte: number) {
    const { memory } = this;
    const data = memory.allocateZeroed(BLOCK + Tag.bytes);
    const tag = (data + BLOCK) >> 2;
    memory.bytes.fill(byte, data, data + BLOCK);
    memory.words[tag + Tag.guard] = memory.crc(data, BLOCK);
    const status = await this.command(Opcode.zoneAppend, lba, 1, data, data + BLOCK);
    return status === Status.ok ? { lba: memory.words[tag + Tag.status] } : status;
  }

  async report() {
    const data = this.memory.allocate(BLOCK);
    await this.command(Opcode.zoneReport, start(0), ZONES, data);
    return Array.from({ length: ZONES }, (_, zone) => {
      const descriptor = this.memory.words.subarray((data >> 2) + zone * ZoneDescriptor.words);
      return {
        state: descriptor[ZoneDescriptor.state],
        written: descriptor[ZoneDescriptor.writePointer] - start(zone),
      };
    });
  }

  /** The first byte of each block that is there. */
  async contents(zone: number) {
    const blocks = await this.read(start(zone), ZONE_BLOCKS);
    return blocks.filter(({ status }) => status !== BlockStatus.unmapped).map(({ data }) => data[0]);
  }
}

/** Writes, resets and flushes three zones at random, and checks them after each crash. */
async function crashOften(seeds: number) {
  for (let seed = 1; seed <= seeds; seed++) {
    const drive = await ZonedDrive.make(seed);
    const { random } = drive;
    // By zone: its lives since the last flush, and how much of the first was flushed.
    const zones = [0, 1, 2].map(() => ({ lives: [[]] as number[][], flushed: 0 }));
    for (let step = 1; step < 250; step++) {
      const index = random.below(zones.length);
      const { lives } = zones[index];
      const life = lives.at(-1) as number[];
      const dice = random.below(12);
      if (dice === 0) {
        await drive.flush();
        for (const zone of zones)
          Object.assign(zone, { lives: zone.lives.slice(-1), flushed: zone.lives.at(-1)?.length });
      } else if (dice === 1) {
        await drive.restart();
        for (const [at, zone] of zones.entries()) {
          const found = await drive.contents(at);
          const explains = (written: number[], age: number) =>
            found.every((byte, block) => byte === written[block]) &&
            (age > 0 || found.length >= zone.flushed);
          expect(zone.lives.some(explains), `seed ${seed}, step ${step}`).toBe(true);
          expect((await drive.report())[at].written).toBe(found.length);
          Object.assign(zone, { lives: [found], flushed: found.length });
        }
      } else if (dice === 2 || life.length === ZONE_BLOCKS) {
        await drive.reset(index);
        lives.push([]);
      } else {
        const count = 1 + random.below(Math.min(7, ZONE_BLOCKS - life.length));
        expect(await drive.write(start(index) + life.length, blocksOf(count, step))).toBe(Status.ok);
        life.push(...new Array(count).fill(step));
      }
    }
  }
}

describe('a zoned drive', () => {
  it('takes writes only at the write pointer, and within a zone', async () => {
    const drive = await ZonedDrive.make();
    expect(await drive.write(start(0) + 1, blocksOf(1, 1))).toBe(Status.zoneInvalidWrite);
    expect(await drive.write(start(0), blocksOf(15, 1))).toBe(Status.ok);
    expect(await drive.write(start(0), blocksOf(1, 2))).toBe(Status.zoneInvalidWrite);
    expect(await drive.write(start(0) + 15, blocksOf(2, 2))).toBe(Status.zoneBoundaryError);
    expect(await drive.write(start(0) - 1, blocksOf(2, 2))).toBe(Status.zoneBoundaryError);
    expect(await drive.write(start(ZONES), blocksOf(1, 2))).toBe(Status.invalidField);
    expect(await drive.deallocate(start(0), 1)).toBe(Status.invalidField);
    expect(await drive.write(start(0) + 15, blocksOf(1, 3))).toBe(Status.ok);
    expect(await drive.write(start(0), blocksOf(1, 4))).toBe(Status.zoneIsFull);
    expect(await drive.contents(0)).toEqual([...new Array(15).fill(1), 3]);
    for (const byte of [5, 6]) expect(await drive.write(7, blocksOf(1, byte))).toBe(Status.ok);
    expect((await drive.read(7))[0].data[0]).toBe(6);
  });

  it('appends, and says where', async () => {
    const drive = await ZonedDrive.make();
    expect(await drive.append(start(2), 1)).toEqual({ lba: start(2) });
    expect(await drive.append(start(2), 2)).toEqual({ lba: start(2) + 1 });
    expect(await drive.append(start(2) + 2, 3)).toBe(Status.invalidField);
    await drive.finish(2);
    expect(await drive.append(start(2), 3)).toBe(Status.zoneIsFull);
    expect(await drive.contents(2)).toEqual([1, 2, ...new Array(14).fill(0)]);
  });

  it('limits its open zones, of which finish and reset each free one, durably with a flush', async () => {
    const drive = await ZonedDrive.make();
    for (const zone of [0, 1, 2]) await drive.write(start(zone), blocksOf(3, 1));
    expect(await drive.write(start(3), blocksOf(1, 1))).toBe(Status.tooManyOpenZones);
    await drive.finish(0);
    await drive.reset(1);
    for (const zone of [3, 4]) expect(await drive.write(start(zone), blocksOf(2, 1))).toBe(Status.ok);
    await drive.flush();
    await drive.restart();
    expect(await drive.write(start(5), blocksOf(1, 1))).toBe(Status.tooManyOpenZones);
    expect((await drive.report()).slice(0, 6)).toEqual([
      { state: ZoneState.full, written: 16 },
      { state: ZoneState.empty, written: 0 },
      { state: ZoneState.open, written: 3 },
      { state: ZoneState.open, written: 2 },
      { state: ZoneState.open, written: 2 },
      { state: ZoneState.empty, written: 0 },
    ]);
  });

  it('moves no data while zones are written side by side in whole pages', async () => {
    const drive = await ZonedDrive.make();
    const order = Array.from({ length: ZONES }, (_, zone) => zone);
    for (let round = 0; round < 60; round++) {
      const zones = [0, 1, 2].map(() => order.splice(drive.random.below(order.length), 1)[0]);
      for (const zone of zones) await drive.reset(zone);
      for (let block = 0; block < ZONE_BLOCKS; block += 2)
        for (const zone of zones)
          expect(await drive.write(start(zone) + block, blocksOf(2, round))).toBe(Status.ok);
      order.push(...zones);
    }
    expect(drive.counters.erases).toBeGreaterThan(0);
    expect(drive.counters.gcMovedBytes).toBe(0);
  });

  it('keeps a prefix of one life of each zone through crashes, with all that was flushed', async () => {
    await expect(crashOften(6)).resolves.toBeUndefined();
  });

  it('would not, if a zone took new blocks before its old ones were durably gone', async () => {
    const isClean = vi.spyOn(ZoneTable.prototype, 'isClean').mockReturnValue(true);
    await expect(crashOften(100)).rejects.toThrow(/seed \d+, step/);
    isClean.mockRestore();
  });
});
