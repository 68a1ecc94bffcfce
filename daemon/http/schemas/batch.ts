import { count } from './array.js';

export const batchCounters = {
  batches: count.describe("The host's batches that were written"),
  batchPages: count.describe('Pages in those batches'),
  logRecords: count.describe("Records written to a batch drive's redo log"),
  amendments: count.describe('Log records that gave pages a new place after a failed program'),
  doneRecords: count.describe('Log records that marked earlier batches as durable'),
  logRetries: count.describe('Log writes that failed, and went to the next forward link'),
  checkpoints: count.describe('Checkpoints that a batch drive took'),
  tablePages: count.describe('Pages written of the map, garbage bitmap, wear counts and their directory'),
  mapCacheHits: count.describe("Lookups that found their page of a batch drive's map in DRAM"),
  mapCacheMisses: count.describe("Lookups that had to load their page of a batch drive's map"),
  gcReadBytes: count.describe("Bytes that a batch drive's GC and wear levelling read"),
  gcRacesLost: count.describe('Pages that were written again after GC had read them, and so were not moved'),
  redoneBatches: count.describe("Batches that recoveries redid from the log's tail"),
  droppedBatches: count.describe('Unflushed batches that recoveries dropped: a torn one, and those after it'),
};
