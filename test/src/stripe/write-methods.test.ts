import { describe, expect, it } from 'vitest';
import { BLOCK } from '../rig.js';
import { CHUNK, cost, stripeRig } from './support.js';

async function filled(layout: string) {
  const rig = await stripeRig(layout, 384);
  await rig.fill();
  const write = (offsetBytes: number, bytes: number) => rig.startWrite(offsetBytes, rig.randomBytes(bytes));
  const costOf = (...writes: [offsetBytes: number, bytes: number][]) =>
    cost(rig, () => rig.run(Promise.all(writes.map((span) => write(...span)))));
  return { rig, costOf };
}

/** In blocks. */
const moved = (read: number, data: number, parity: number) => ({
  ...(read > 0 && { preReadBytes: read * BLOCK }),
  primaryBytes: data * BLOCK,
  parityBytes: parity * BLOCK,
});

describe('a write in place, with chunks of 4 blocks', () => {
  it.each([
    ['4+1', 16, { fullStripeRows: 4, ...moved(0, 16, 4) }],
    ['4+1', 1, { readModifyRows: 1, ...moved(2, 1, 1) }],
    ['4+1', 8, { reconstructRows: 4, ...moved(8, 8, 4) }],
    ['4+1', 5, { readModifyRows: 3, reconstructRows: 1, ...moved(8, 5, 4) }],
    ['4+1', 13, { fullStripeRows: 1, reconstructRows: 3, ...moved(3, 13, 4) }],
    ['2+1', 1, { reconstructRows: 1, ...moved(1, 1, 1) }],
    ['1+1', 1, { fullStripeRows: 1, ...moved(0, 1, 1) }],
    ['6+2', 1, { readModifyRows: 1, ...moved(3, 1, 2) }],
    ['6+2', 8, { reconstructRows: 4, ...moved(16, 8, 8) }],
  ])('on %s, of %i blocks, takes the method that reads least', async (layout, blocks, expected) => {
    const { costOf } = await filled(layout);
    expect(await costOf([0, blocks * BLOCK])).toEqual(expected);
  });

  it('merges the writes that wait for one stripe', async () => {
    const { costOf } = await filled('4+1');
    expect(await costOf([0, CHUNK], [2 * CHUNK, CHUNK], [CHUNK, CHUNK], [3 * CHUNK, CHUNK])).toEqual({
      fullStripeRows: 4,
      ...moved(0, 16, 4),
    });
    expect(await costOf([1, 511], [512, 512], [4000, 7])).toEqual({
      readModifyRows: 1,
      partialWrites: 3,
      ...moved(2, 1, 1),
    });
  });

  it('waits for the rest of a stripe while a sequential stream is in the one before', async () => {
    const { rig } = await filled('4+1');
    await rig.run(rig.array.injectFaults(0, { seed: 1, delayMs: 100 }));
    const stream = async () => {
      const first = rig.startWrite(0, rig.randomBytes(5 * CHUNK));
      await rig.pause(50_000);
      await rig.run(Promise.all([first, rig.startWrite(5 * CHUNK, rig.randomBytes(3 * CHUNK))]));
    };
    expect(await cost(rig, stream)).toEqual({ fullStripeRows: 8, ...moved(0, 32, 8) });
  });

  it('runs different stripes side by side', async () => {
    const { rig, costOf } = await filled('4+1');
    for (let id = 0; id < 5; id++) await rig.run(rig.array.injectFaults(id, { seed: 1, delayMs: 100 }));
    const startMicros = rig.world.scheduler.nowMicros();
    await costOf(...Array.from({ length: 24 }, (_, stripe): [number, number] => [stripe * 4 * CHUNK, BLOCK]));
    // One round of reads and one of writes.
    expect(Math.floor((rig.world.scheduler.nowMicros() - startMicros) / 1e5)).toBe(2);
  });

  it('works round a missing drive', async () => {
    const { rig, costOf } = await filled('4+1');
    await rig.run(rig.array.failDrive(0));
    expect(await costOf([0, BLOCK])).toEqual({
      reconstructRows: 1,
      preReadBytes: 3 * BLOCK,
      parityBytes: BLOCK,
    });
    expect(await costOf([CHUNK, 3 * CHUNK])).toEqual({ readModifyRows: 4, ...moved(16, 12, 4) });
    // That drive had the parity of the fifth stripe.
    expect(await costOf([16 * CHUNK, BLOCK])).toEqual({ primaryBytes: BLOCK });
  });

  it('spreads data and parity evenly', async () => {
    const rig = await stripeRig('4+2', 96 * 4);
    const before = (await rig.stats()).drives;
    for (let stripe = 0; stripe < 24; stripe++)
      await rig.write(stripe * 4 * CHUNK, rig.randomBytes(2 * CHUNK));
    for (let stripe = 0; stripe < 24; stripe++)
      await rig.write((stripe * 4 + 2) * CHUNK, rig.randomBytes(2 * CHUNK));
    const received = (await rig.stats()).drives.map(
      (drive, id) => drive.receivedBytes - before[id].receivedBytes,
    );
    expect(new Set(received).size).toBe(1);
  });

  it('on 1+0 sends the drive the data and nothing else', async () => {
    const rig = await stripeRig('1+0', 64);
    const before = (await rig.stats()).flash;
    const work = async () => {
      await rig.fill();
      await rig.write(BLOCK, rig.randomBytes(BLOCK));
      await rig.pause(20e6);
    };
    expect(await cost(rig, work)).toEqual({ primaryBytes: 65 * BLOCK });
    expect((await rig.stats()).flash.receivedBytes - before.receivedBytes).toBe(65 * BLOCK);
  });

  it('trims whole stripes by deallocation, and never-written ones for nothing', async () => {
    const { rig } = await filled('4+1');
    const trimAll = () => rig.run(rig.send({ operation: 'trim', lengthBytes: 384 * BLOCK }));
    expect(await cost(rig, trimAll)).toEqual({});
    await rig.pause(20e6);
    expect(await cost(rig, trimAll)).toEqual({});
    expect(await rig.holds(Buffer.alloc(384 * BLOCK))).toBe(true);
  });
});
