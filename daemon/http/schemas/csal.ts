import { z } from 'zod';
import { count } from './array.js';

export const csalCounters = {
  compactedBytes: count.describe('Bytes that compaction moved from the cache drive to the QLC drive'),
  mapPageReads: count.describe("Pages of csal's map that were read from the cache drive"),
  mapPageWrites: count.describe("Pages of csal's map that were written to the cache drive"),
};

export const csalVolumeCounters = z.object({
  writtenBytes: count.describe("Bytes that the volume's writes appended to the cache"),
  compactedBytes: count.describe("The volume's bytes that compaction moved to the QLC drive"),
  gcMovedBytes: count.describe("The volume's bytes that GC moved from zone to zone"),
});

const fill = z.object({ capacityBytes: count, usedBytes: count });

export const csalStats = z.object({
  cache: fill.describe('The chunks of the cache drive, and those that are not free'),
  mapCache: fill.describe('The memory for pages of the map'),
  volumes: z.array(
    z.object({
      name: z.string(),
      ...csalVolumeCounters.shape,
      writeAmplification: z.number().describe('Compacted and moved bytes over written bytes'),
    }),
  ),
});
