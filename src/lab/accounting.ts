// What one stretch of a run added to the counters, and why its bytes were programmed.

import type { FlashCounters } from '../../firmware/index.js';
import type { Stats } from '../array/api.js';

/** Bytes programmed, by cause. They total `slcProgramBytes` and `mainProgramBytes`. */
export interface ProgrammedBytes {
  /** The host's writes, rounded out to whole blocks. */
  data: number;
  backups: number;
  parity: number;
  /** From the cache drive of `csal` to its QLC drive. */
  compaction: number;
  arrayGc: number;
  eviction: number;
  /** Wear levelling included. */
  driveGc: number;
  /** Old data in read-modify-writes and merges, less what the write caches absorbed. */
  rewrites: number;
  /** Padding, and records of trims and deallocations. */
  metadata: number;
}

export function programmedByCause({ array, flash }: Stats): ProgrammedBytes {
  // The drives cannot tell what the host sends them, so its parity is what no other counter claims.
  const hostParity = flash.receivedBytes - array.primaryBytes - array.backupBytes - array.metadataBytes;
  return {
    data: array.primaryBytes - array.gcMovedBytes - array.compactedBytes,
    backups: array.backupBytes,
    parity: flash.parityBytes + hostParity,
    compaction: array.compactedBytes,
    arrayGc: array.gcMovedBytes,
    eviction: flash.evictedBytes,
    driveGc: flash.gcMovedBytes + flash.wearLevelledBytes,
    rewrites: flash.rewrittenBytes + flash.mergedBytes - flash.absorbedBytes,
    metadata: array.metadataBytes + flash.metadataBytes,
  };
}

/** Subtracts the numbers, and keeps the rest of `now`. */
function minus<Counters extends object>(now: Counters, before: Counters): Counters {
  const entries = Object.entries(now).map(([key, value]) => [
    key,
    typeof value === 'number' && key !== 'id' ? value - Number(before[key as keyof Counters]) : value,
  ]);
  return Object.fromEntries(entries);
}

function withAmplification<Flash extends FlashCounters>(flash: Flash, writtenBytes: number): Flash {
  const programmedBytes = flash.slcProgramBytes + flash.mainProgramBytes;
  return { ...flash, writeAmplification: writtenBytes === 0 ? 0 : programmedBytes / writtenBytes };
}

/** The latencies are those of `now`. */
export function statsSince(before: Stats, now: Stats): Stats {
  const host = minus(now.host, before.host);
  const drives = now.drives.map((drive, id) => minus(drive, before.drives[id]));
  return {
    ...now,
    host,
    array: minus(now.array, before.array),
    flash: withAmplification(minus(now.flash, before.flash), host.writeBytes),
    drives: drives.map((drive) => withAmplification(drive, drive.receivedBytes)),
    groups: now.groups.map((group, id) => ({
      ...minus(group, before.groups[id]),
      freeShare: group.freeShare,
    })),
    timing: minus(now.timing, before.timing),
  };
}
