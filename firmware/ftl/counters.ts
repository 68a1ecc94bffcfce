import { type BatchCounters, zeroBatchCounters } from '../batch/counters.js';
import { asDoubles } from '../platform/doubles.js';

/** Counted where the work happens, since the drive was powered on. */
export interface FlashCounters extends BatchCounters {
  slcProgramBytes: number;
  mainProgramBytes: number;
  /** Read from flash, for any reason. */
  readBytes: number;
  /** Taken from the hosts' queues. */
  commands: number;
  /** Written and read by the host over the link. */
  receivedBytes: number;
  sentBytes: number;
  /** Computed by conversions. */
  parityBytes: number;
  /** Copied from SLC to main flash, `transientEvictedBytes` included. */
  evictedBytes: number;
  transientEvictedBytes: number;
  gcMovedBytes: number;
  /** The drive's own tables and log, and filler in pages that are not full. */
  metadataBytes: number;
  /** NAND blocks erased. */
  erases: number;
  /** Times that the drive's file was made durable. */
  syncs: number;
  /** Checkpoints of a map that is held in DRAM, and what they wrote to the file. */
  mapCheckpoints: number;
  mapCheckpointBytes: number;
  /** OOBs that recoveries read, because no such checkpoint covered them. */
  scannedSlots: number;

  /** Pages that had to be read before a part of them could be written, and the old data that went with them. */
  readModifyWrites: number;
  rewrittenBytes: number;
  /** Overwritten or deallocated while still in the write cache. */
  absorbedBytes: number;
  /** Times that PC-LRU passed over a partial page for a full one. */
  deferredEvictions: number;
  /** Partial pages written with no read, beside their older version. */
  versionWrites: number;
  /** Pages whose versions were merged outside the host's writes, and the bytes of those merged ahead of GC. */
  versionMerges: number;
  mergedBytes: number;
  /** Physical pages that hold parts of several logical ones. */
  compactedPages: number;

  programFailures: number;
  eraseFailures: number;
  /** Moved out of little-worn lines, and out of those with a bad block. */
  wearLevelledBytes: number;
}

export function zeroFlashCounters(): FlashCounters {
  return asDoubles({
    slcProgramBytes: 0,
    mainProgramBytes: 0,
    readBytes: 0,
    commands: 0,
    receivedBytes: 0,
    sentBytes: 0,
    parityBytes: 0,
    evictedBytes: 0,
    transientEvictedBytes: 0,
    gcMovedBytes: 0,
    metadataBytes: 0,
    erases: 0,
    syncs: 0,
    mapCheckpoints: 0,
    mapCheckpointBytes: 0,
    scannedSlots: 0,
    readModifyWrites: 0,
    rewrittenBytes: 0,
    absorbedBytes: 0,
    deferredEvictions: 0,
    versionWrites: 0,
    versionMerges: 0,
    mergedBytes: 0,
    compactedPages: 0,
    programFailures: 0,
    eraseFailures: 0,
    wearLevelledBytes: 0,
    ...zeroBatchCounters(),
  });
}
