// The batch command set (section 3.1 of the batch I/O paper). A page is a block, and its id a block address.
//
//   writeBatch, readBatch   `blocks` pages, which the descriptor at `data` names; a tag record each at `tags`
//   write, read             the same for consecutive pages from `lba` on, which lie together at `data`
//   deallocate, flush       as on a block drive
//   checkpoint              completes once a checkpoint that began after it is durable
//   READ_RUN                how many of the `blocks` pages from `lba` on are mapped, or unmapped, like the first
//
// A write takes effect in one step, so a read sees none or all of it, and batches in their order. If it names
// a page twice, the later one counts. A write that is answered `noSpace` is not seen, though a crash may
// still bring all of it back.

import { BLOCK_BYTES, Opcode } from '../commands/protocol.js';

export const MAX_BATCH_BYTES = 2 ** 20;
/** That many bytes touch one page more unless they are aligned. */
export const MAX_BATCH_PAGES = MAX_BATCH_BYTES / BLOCK_BYTES + 1;

/** The paper's DESC has this for each page. The pages may lie anywhere in the host's memory. */
export const Descriptor = { page: 0, address: 1, words: 2, bytes: 8 } as const;

/** The drive keeps no index of tags, so this opcode is free. The answer goes to `data`. */
export const READ_RUN = Opcode.readTags;
/** It may stop short of the run's end. */
export const Run = { isMapped: 0, pages: 1, bytes: 8 } as const;

/** The word of any command that may give the address of a `Report`, for the drive to fill as it ends. */
export const REPORT_WORD = 6;
export const Report = { mappedPages: 0, checkpointPages: 1, bytes: 8 } as const;
