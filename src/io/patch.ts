import type { Memory } from '../../firmware/index.js';
import type { Job } from './job.js';

/** The part of a job that lies in one block or stripe, and waits for its old contents. */
export interface Patch {
  job: Job;
  offset: number;
  bytes: number;
  /** 0 for zeroes. */
  source: number;
}

export function applyPatch(
  memory: Memory,
  target: number,
  { offset, bytes, source }: Omit<Patch, 'job'>,
): void {
  if (source === 0) memory.zero(target + offset, bytes);
  else memory.copy(target + offset, source, bytes);
}
