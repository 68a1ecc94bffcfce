// Splits the bytes programmed into flash by why they were.
/** @import { Counters } from './types.js' */

const BLOCK_BYTES = 4096;

/**
 * @typedef {object} Cause
 * @property {string} color
 * @property {string} label
 * @property {string} meaning
 * @property {string[]} [engines] Those that have it, unless all do.
 * @property {(counters: Counters) => number} bytes
 */

/** @type {(counters: Counters) => number} */
export const programmedBytes = ({ flash }) => flash.slcProgramBytes + flash.mainProgramBytes;

/** @type {Cause[]} */
const COUNTED = [
  {
    color: 'data',
    label: 'Primaries',
    meaning: "the clients' data, in whole blocks",
    bytes: ({ array }) => array.primaryBytes - array.gcMovedBytes - array.compactedBytes,
  },
  {
    color: 'backup',
    label: 'Compaction',
    meaning: 'moved from the cache drive to QLC',
    engines: ['csal'],
    bytes: ({ array }) => array.compactedBytes,
  },
  {
    color: 'backup',
    label: 'Backups',
    meaning: 'the copies of phase 1',
    engines: ['scalaafa'],
    bytes: ({ array }) => array.backupBytes,
  },
  {
    color: 'parity',
    label: 'Parity',
    meaning: 'what survives a lost drive',
    bytes: ({ array, flash }) => array.parityBytes + flash.parityBytes,
  },
  {
    color: 'array-gc',
    label: 'Array GC',
    meaning: 'live data moved to free a stripe or zone',
    engines: ['scalaafa', 'csal'],
    bytes: ({ array }) => array.gcMovedBytes,
  },
  {
    color: 'eviction',
    label: 'SLC eviction',
    meaning: 'moved from the cache to main flash',
    bytes: ({ flash }) => flash.evictedBytes,
  },
  {
    color: 'drive-gc',
    label: 'Drive GC',
    meaning: 'live pages moved before an erase, or to level wear',
    bytes: ({ flash }) => flash.gcMovedBytes + flash.wearLevelledBytes,
  },
  {
    color: 'rewrites',
    label: 'Rewrites',
    meaning: 'the rest of pages that were partly written',
    bytes: ({ flash }) => flash.rewrittenBytes + flash.mergedBytes,
  },
  {
    color: 'metadata',
    label: 'Metadata',
    meaning: 'padding and bookkeeping',
    bytes: ({ array, flash }) => array.metadataBytes + flash.metadataBytes,
  },
  {
    color: 'repair',
    label: 'Repair',
    meaning: 'rebuilt and repaired blocks',
    bytes: ({ array }) => (array.rebuiltBlocks + array.repairedBlocks) * BLOCK_BYTES,
  },
];

/**
 * The remainder makes the causes add up to what the flash counted. It is negative for bytes that were
 * counted but not programmed: those still in a drive's buffer, overwritten there, or meant for a drive that is out.
 * @type {Cause[]}
 */
export const CAUSES = [
  ...COUNTED,
  {
    color: 'free',
    label: 'Remainder',
    meaning: 'the total less the rows above',
    bytes: (counters) =>
      COUNTED.reduce((rest, cause) => rest - cause.bytes(counters), programmedBytes(counters)),
  },
];
