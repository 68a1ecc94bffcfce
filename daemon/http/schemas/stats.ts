/** Each counter's description is also its help text in /metrics. */
import { z } from 'zod';
import { count, DRIVE_STATES, stripeCountsSchema } from './array.js';
import { batchCounters } from './batch.js';
import { csalCounters, csalStats } from './csal.js';

const latency = z.object({
  p50: z.number(),
  p90: z.number(),
  p99: z.number(),
  p999: z.number(),
  max: z.number(),
});
const latencyMicros = z
  .object({ read: latency, write: latency, flush: latency })
  .meta({ id: 'LatencyMicros' });
const writeAmplification = z.number().describe('All programmed bytes over host.writeBytes');

export const hostCounters = z.object({
  reads: count.describe('Read requests'),
  writes: count.describe('Write requests'),
  flushes: count.describe('Flush requests'),
  trims: count.describe('Trim and zeroing requests'),
  errors: count.describe('Requests that failed'),
  readBytes: count.describe('Bytes that clients read'),
  writeBytes: count.describe('Bytes that clients wrote'),
  trimBytes: count.describe('Bytes that clients trimmed or zeroed'),
});

export const arrayCounters = z.object({
  primaryBytes: count.describe('Bytes written as primary copies: user data, and data that GC moved'),
  backupBytes: count.describe('Bytes written as backup copies'),
  metadataBytes: count.describe('Bytes of blocks that close a stripe early or record a trim'),
  conversions: count.describe('Stripes whose backup copies were replaced with parity'),
  conversionHostBytes: count.describe('Bytes that crossed the host link for conversion'),
  gcMovedBytes: count.describe("Bytes that the array's GC moved"),
  gcStripes: count.describe("Stripes that the array's GC freed"),
  partialWrites: count.describe('Writes of less than a block that were merged with the old block'),
  writeStalls: count.describe('Times that writes waited for free space'),
  gcWaits: count.describe('Times that writes waited because GC had fallen behind in every group'),
  gcYields: count.describe('Times that GC let reads of its group go first'),
  barriers: count.describe('Times that the drives were made durable together'),
  checkpoints: count.describe('Checkpoints saved'),
  degradedReads: count.describe('Blocks read from a backup copy or through parity'),
  repairedBlocks: count.describe('Damaged blocks that were written again'),
  rebuiltBlocks: count.describe('Blocks written by rebuilds'),
  grants: count.describe('Batches of space granted to I/O workers'),
  recalls: count.describe('Times that granted space was called back'),
  fullStripeRows: count.describe('Rows of stripes written whole, with nothing read first'),
  readModifyRows: count.describe('Rows whose parity was updated from the old data and parity'),
  reconstructRows: count.describe('Rows whose parity was computed from the rest of their data'),
  preReadBytes: count.describe('Bytes read so that a write in place could be made'),
  parityBytes: count.describe('Bytes of parity that writes in place sent to the drives'),
  intentWrites: count.describe('Writes of the record that bounds the resync after a crash'),
  resyncedBlocks: count.describe('Blocks written again by the resync after a crash'),
  ...csalCounters,
});

export const flashCounters = z.object({
  slcProgramBytes: count.describe('Bytes programmed into SLC flash'),
  mainProgramBytes: count.describe('Bytes programmed into main flash'),
  readBytes: count.describe('Bytes read from flash'),
  commands: count.describe('Commands that the drive took'),
  sentBytes: count.describe('Bytes that the host read over the link'),
  receivedBytes: count.describe('Bytes that the host wrote over the link'),
  parityBytes: count.describe('Bytes of parity computed in the drive'),
  evictedBytes: count.describe('Bytes copied from SLC to main flash'),
  metadataBytes: count.describe("Bytes of the drive's own tables and log, and page filler"),
  gcMovedBytes: count.describe("Bytes that the drive's own GC moved"),
  transientEvictedBytes: count.describe('Bytes of backup copies evicted from SLC to main flash'),
  readModifyWrites: count.describe('Flash pages read in order to be partly rewritten'),
  erases: count.describe('Flash blocks erased'),
  syncs: count.describe("Times that the drive's file was made durable"),
  mapCheckpoints: count.describe('Checkpoints that a block or zoned drive took of its map'),
  mapCheckpointBytes: count.describe("Bytes that those checkpoints wrote to the drive's file"),
  scannedSlots: count.describe(
    "Blocks of flash whose OOB a drive's recoveries read, as no checkpoint covered them",
  ),
  rewrittenBytes: count.describe('Bytes of old data that read-modify-writes programmed again'),
  absorbedBytes: count.describe('Bytes overwritten or deallocated while still in the write cache'),
  deferredEvictions: count.describe('Times that PC-LRU passed over a partial page for a full one'),
  versionWrites: count.describe('Partial pages written with no read, beside their older version'),
  versionMerges: count.describe('Pages whose versions were merged by GC, by eviction or in idle time'),
  mergedBytes: count.describe('Bytes programmed by merges in idle time'),
  compactedPages: count.describe('Flash pages programmed with parts of several logical pages'),
  programFailures: count.describe('Page programs that failed'),
  eraseFailures: count.describe('Block erases that failed'),
  wearLevelledBytes: count.describe(
    'Bytes moved out of little-worn lines, and out of those with a bad block',
  ),
  ...batchCounters,
});

export const groupCounters = z.object({
  turnsAsFront: count.describe('Times that the group became the front end'),
  gcMovedBytes: count.describe('Bytes that GC moved in the group'),
  gcMovedWhileFrontBytes: count.describe('Bytes that GC moved in the group while it was the front end'),
});

export const timingCounters = z.object({
  heldCommands: count.describe('Drive commands held for their modelled instant, under realtime timing'),
  lateCommands: count.describe('Drive commands that completed over 1 ms after their modelled instant'),
});

export const statsSchema = z
  .object({
    host: hostCounters.extend({ latencyMicros }),
    array: arrayCounters,
    flash: flashCounters.extend({ writeAmplification }),
    drives: z.array(
      flashCounters.extend({ id: count, state: z.enum(DRIVE_STATES), writeAmplification: z.number() }),
    ),
    groups: z.array(
      groupCounters.extend({
        id: count,
        role: z.enum(['front', 'back']),
        freeShare: z.number().describe('Its stripes that are free, from 0 to 1'),
      }),
    ),
    csal: csalStats.optional(),
    timing: timingCounters,
  })
  .meta({ id: 'Stats' });

export const sampleSchema = z
  .object({
    id: count,
    time: z.iso.datetime().describe('The end of the interval'),
    intervalMs: count,
    host: hostCounters.extend({ latencyMicros }),
    array: arrayCounters,
    flash: flashCounters,
    stripes: stripeCountsSchema,
  })
  .meta({ id: 'Sample', description: 'One interval: the counters are differences, not totals' });
