/** What only a drive with the batch command set counts. */
export interface BatchCounters {
  /** The host's writes, and the pages in them. */
  batches: number;
  batchPages: number;
  /** Of every kind; then those that gave pages a new place, and those that marked earlier batches as done. */
  logRecords: number;
  amendments: number;
  doneRecords: number;
  /** Log writes that failed, and went to the next forward link. */
  logRetries: number;
  checkpoints: number;
  /** Pages of the map, the garbage bitmap, the wear counts and their directory that were written. */
  tablePages: number;
  mapCacheHits: number;
  mapCacheMisses: number;
  gcReadBytes: number;
  /** Pages that GC had read, and that were written again before it could move them. */
  gcRacesLost: number;
  /** Found in the log's tail by recoveries: whole, and not. */
  redoneBatches: number;
  droppedBatches: number;
}

export function zeroBatchCounters(): BatchCounters {
  return {
    batches: 0,
    batchPages: 0,
    logRecords: 0,
    amendments: 0,
    doneRecords: 0,
    logRetries: 0,
    checkpoints: 0,
    tablePages: 0,
    mapCacheHits: 0,
    mapCacheMisses: 0,
    gcReadBytes: 0,
    gcRacesLost: 0,
    redoneBatches: 0,
    droppedBatches: 0,
  };
}
