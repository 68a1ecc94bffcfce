import { expect } from 'vitest';
import type { ArrayCounters } from '../../../src/index.js';
import { BLOCK, Rig } from '../rig.js';

export const CHUNK = 4 * BLOCK;

export function stripeRig(layout: string, blocks: number, options: Parameters<typeof Rig.create>[2] = {}) {
  return Rig.create(layout, blocks, {
    ...options,
    spec: { engine: 'stripe', chunkBytes: CHUNK, ...options.spec },
  });
}

/** The array's counters that `work` raises, and by how much. */
export async function cost(rig: Rig, work: () => Promise<unknown>) {
  const before = (await rig.stats()).array;
  await work();
  const raised = Object.entries((await rig.stats()).array).map(([key, value]) => [key, value - before[key]]);
  return Object.fromEntries(raised.filter(([, amount]) => amount > 0)) as Partial<ArrayCounters>;
}

export async function expectCleanOffline(rig: Rig) {
  await rig.stop();
  expect(await rig.run(rig.world.check())).toMatchObject({ problems: [], clean: true });
}

export async function extentsOf(rig: Rig, lengthBytes: number) {
  const { extents } = await rig.run(rig.send({ operation: 'extents', lengthBytes }));
  return extents?.map((extent) => `${extent.allocation} ${extent.lengthBytes / BLOCK}`);
}
