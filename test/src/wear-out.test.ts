import { afterEach, describe, expect, it, vi } from 'vitest';
import { Bay } from '../../src/array/bay.js';
import { BLOCK, Rig } from './rig.js';

async function wearOut(rig: Rig, id: number) {
  const { spareBlocks } = (await rig.run(rig.array.drives()))[id].wear;
  await rig.run(rig.array.injectFaults(id, { seed: 1, programFailures: spareBlocks }));
}

async function rewriteUntilRefused(rig: Rig, contents: Buffer) {
  let error: string | undefined;
  for (let count = 0; count < 500 && !error; count++) {
    const offset = (count * BLOCK) % contents.length;
    error = await rig.write(offset, contents.subarray(offset, offset + BLOCK));
  }
  expect(error).toBe('io');
}

afterEach(() => void vi.restoreAllMocks());

describe.each(['scalaafa', 'stripe'] as const)('a worn-out drive under %s', (engine) => {
  it('is dropped if the array can spare it, and a spare takes over', async () => {
    const rig = await Rig.create('2+1', 128, { spec: { engine, spares: 1 } });
    const contents = await rig.fill();
    await wearOut(rig, 1);
    expect(await rig.overwrite(contents, 200)).toEqual([]);
    await rig.pause(5e6);
    const drives = await rig.run(rig.array.drives());
    expect(drives[1]).toMatchObject({ state: 'failed', reason: 'it is worn out', wear: { wornOut: true } });
    expect(drives[3]).toMatchObject({ state: 'active', role: 1 });
    expect(await rig.holds(contents)).toBe(true);
  });

  it('is still used if another drive breaks while it is being dropped', async () => {
    const rig = await Rig.create('2+1', 128, { spec: { engine } });
    const contents = await rig.fill();
    const medium = rig.world.mediumAt((await rig.paths())[2]);
    const real = Bay.prototype.writeSuperblock;
    vi.spyOn(Bay.prototype, 'writeSuperblock').mockImplementation(function (this: Bay, bytes) {
      if (Buffer.from(bytes).includes('worn out')) medium.broken = 'io';
      return real.call(this, bytes);
    });
    await wearOut(rig, 1);
    await rewriteUntilRefused(rig, contents);
    await rig.pause(1e6);
    await rig.stop();
    await rig.start();
    expect(await rig.status()).toMatchObject({ readOnly: true });
    expect(await rig.holds(contents)).toBe(true);
  });

  it.each(['1+0', '2+1'])(
    'turns a %s array that needs it read-only, with its data intact',
    async (layout) => {
      const rig = await Rig.create(layout, 128, { spec: { engine } });
      const contents = await rig.fill();
      for (const id of layout === '1+0' ? [0] : [0, 1]) await wearOut(rig, id);
      await rewriteUntilRefused(rig, contents);
      await rig.pause(1e6);
      expect(await rig.status()).toMatchObject({ readOnly: true, state: 'degraded' });
      expect(rig.world.events.map(({ kind }) => kind)).toContain('array-worn-out');
      expect(await rig.holds(contents)).toBe(true);
      await expect(rig.run(rig.array.scrub())).rejects.toThrow(/worn out.*copy its data/);

      await rig.stop();
      await rig.start();
      expect(await rig.status()).toMatchObject({ readOnly: true });
      expect(rig.array.frontend.device('v')?.readOnly).toBe(true);
      expect(await rig.write(0, Buffer.alloc(BLOCK))).toBe('io');
      expect(await rig.holds(contents)).toBe(true);
    },
  );
});
