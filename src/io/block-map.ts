// What the engines that map blocks on the host have in common.

import { BLOCK_BYTES } from '../../firmware/index.js';
import type { Allocation } from '../../nbd/index.js';
import { type Job, packExtent } from './job.js';

/** An entry above zero says where the block is. These are the others. */
export const Void = {
  hole: 0,
  /** Zeroed with the wish to stay allocated. */
  zeroed: -1,
  /** Damaged beyond redundancy: reads fail until it is written again. */
  lost: -2,
} as const;

/** A lost block counts as data, so that a client reads it and learns of the loss. */
function allocationOf(entry: number): Allocation {
  if (entry === Void.hole) return 'hole';
  return entry === Void.zeroed ? 'zero' : 'data';
}

/** The run of like blocks at the job's offset. A region that was never written has no entries. */
export function extentAt(entries: Int32Array | undefined, { offsetBytes, lengthBytes }: Job): number {
  if (!entries) return packExtent('hole', lengthBytes);
  const endBytes = offsetBytes + lengthBytes;
  let block = Math.floor(offsetBytes / BLOCK_BYTES);
  const allocation = allocationOf(entries[block]);
  while (block * BLOCK_BYTES < endBytes && allocationOf(entries[block]) === allocation) block++;
  return packExtent(allocation, Math.min(endBytes, block * BLOCK_BYTES) - offsetBytes);
}
