import type { FlashCounters } from '../ftl/counters.js';
import type { Flash } from '../ftl/flash.js';
import { LineState } from '../ftl/lines.js';
import { BLOCK_BYTES } from './protocol.js';

export interface FlashUsage {
  capacityBytes: number;
  usedBytes: number;
  slc: {
    capacityBytes: number;
    usedBytes: number;
    validBytes: number;
    transientBytes: number;
    maxEraseCount: number;
  };
  /** Over the drive's life. The erase counts are those of main flash. */
  wear: {
    erases: number;
    minEraseCount: number;
    maxEraseCount: number;
    meanEraseCount: number;
    programmedBytes: number;
    badBlocks: number;
    /** Left to replace further ones. */
    spareBlocks: number;
    wornOut: boolean;
  };
}

export interface DriveFaults {
  /** Blocks in which a bit was flipped since the faults were last cleared. */
  rottedBlocks: number;
  unreadableBlocks: number;
  /** Injected, and yet to happen. */
  programFailures: number;
  eraseFailures: number;
  delayMs: number;
}

export interface LogPage {
  /** Why the drive fails every command, if it does. */
  failure: string | undefined;
  counters: FlashCounters;
  usage: FlashUsage;
  faults: DriveFaults;
  /** Completions that were held for their modelled instant, and those that the host made late. */
  timedCompletions: number;
  lateCompletions: number;
}

export const NO_USAGE: FlashUsage = {
  capacityBytes: 0,
  usedBytes: 0,
  slc: { capacityBytes: 0, usedBytes: 0, validBytes: 0, transientBytes: 0, maxEraseCount: 0 },
  wear: {
    erases: 0,
    minEraseCount: 0,
    maxEraseCount: 0,
    meanEraseCount: 0,
    programmedBytes: 0,
    badBlocks: 0,
    spareBlocks: 0,
    wornOut: false,
  },
};

function sum(values: Int32Array): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

export function measureUsage({ image, lines, programmedSlots }: Flash): FlashUsage {
  const { slcCount } = lines;
  const lineBytes = image.lineSlots * BLOCK_BYTES;
  const mainErases = lines.erases.subarray(slcCount);
  return {
    capacityBytes: image.geometry.capacityBlocks * BLOCK_BYTES,
    usedBytes: sum(lines.valid) * BLOCK_BYTES,
    slc: {
      capacityBytes: slcCount * lineBytes,
      usedBytes:
        lines.state.subarray(0, slcCount).filter((state) => state !== LineState.free).length * lineBytes,
      validBytes: sum(lines.valid.subarray(0, slcCount)) * BLOCK_BYTES,
      transientBytes: sum(lines.transient.subarray(0, slcCount)) * BLOCK_BYTES,
      maxEraseCount: lines.erases.subarray(0, slcCount).reduce((a, b) => Math.max(a, b), 0),
    },
    wear: {
      erases: sum(lines.erases) * image.geometry.dies,
      minEraseCount: mainErases.reduce((a, b) => Math.min(a, b)),
      maxEraseCount: mainErases.reduce((a, b) => Math.max(a, b)),
      meanEraseCount: sum(mainErases) / mainErases.length,
      programmedBytes: programmedSlots * BLOCK_BYTES,
      badBlocks: lines.badBlocks.size,
      spareBlocks: image.geometry.spareBlocks - lines.badBlocks.size,
      wornOut: lines.badBlocks.isWornOut,
    },
  };
}
