import { BLOCK_BYTES } from '../../firmware/index.js';
import type { Allocation } from '../../nbd/index.js';
import { type Job, packExtent } from '../io/job.js';
import { type Region, Void } from './amt.js';

/** A lost block counts as data, so that a client reads it and learns of the loss. */
function allocationOf(entry: number): Allocation {
  if (entry === Void.hole) return 'hole';
  return entry === Void.zeroed ? 'zero' : 'data';
}

/** The run of like blocks at the job's offset. */
export function extentAt(region: Region | undefined, { offsetBytes, lengthBytes }: Job): number {
  if (!region) return packExtent('hole', lengthBytes);
  const endBytes = offsetBytes + lengthBytes;
  let block = Math.floor(offsetBytes / BLOCK_BYTES);
  const allocation = allocationOf(region.entries[block]);
  while (block * BLOCK_BYTES < endBytes && allocationOf(region.entries[block]) === allocation) block++;
  return packExtent(allocation, Math.min(endBytes, block * BLOCK_BYTES) - offsetBytes);
}
