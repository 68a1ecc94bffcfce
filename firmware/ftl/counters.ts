/** Counted where the work happens, since the drive was powered on. */
export interface FlashCounters {
  slcProgramBytes: number;
  mainProgramBytes: number;
  /** Read from flash, for any reason. */
  readBytes: number;
  /** Written by the host over the link. */
  receivedBytes: number;
  /** Computed by conversions. */
  parityBytes: number;
  /** Copied from SLC to main flash, `transientEvictedBytes` included. */
  evictedBytes: number;
  transientEvictedBytes: number;
  gcMovedBytes: number;
  /** Deallocation bitmaps, and filler in pages that a flush cut short. */
  metadataBytes: number;
  readModifyWrites: number;
  /** NAND blocks erased. */
  erases: number;
  /** Times that the drive's file was made durable. */
  syncs: number;
}

export function zeroFlashCounters(): FlashCounters {
  return {
    slcProgramBytes: 0,
    mainProgramBytes: 0,
    readBytes: 0,
    receivedBytes: 0,
    parityBytes: 0,
    evictedBytes: 0,
    transientEvictedBytes: 0,
    gcMovedBytes: 0,
    metadataBytes: 0,
    readModifyWrites: 0,
    erases: 0,
    syncs: 0,
  };
}
